name: two_country
model: sir
horizon: 600
compatriot_contacts: false
regions:
- {name: home, population: 10000000, beta: 0.145, gamma: 0.1, testing: optimize}
- name: abroad
  population: 10000000
  beta: 0.2
  gamma: 0.1
  initial: {I: 1000}
travel:
  weights:
  - [0.98, 0.02]
  - [0.02, 0.98]
cost: {test: 5, positive: 100, death: 1000000, fatality_removed: 0.001, fatality_infectious: 0.001}
limits: {tests_total: 5000000}
