# A problem with two local optima. One never tests. The other, a hundred times cheaper, tests every visitor
# and so keeps the disease out. It needs a perfect test: compare --set regions.home.test_sensitivity=0.99
model: sir
horizon: 300
compatriot_contacts: false

regions:
  - name: home
    population: 1e7
    beta: 0.22                 # R0 is 2.2, so any case that gets in starts a wave
    gamma: 0.1
    testing: optimize
  - name: abroad
    population: 9.5e6
    beta: 0.24
    gamma: 0.1
    initial: {I: 47000}

travel:
  weights:                     # row = home
    - [0.9964, 0.0036]
    - [0.0036, 0.9964]
  susceptible:                 # susceptible people stay at home, so visitors are the only way in
    - [1, 0]
    - [0, 1]

cost:
  test: 4.5
  positive: 100
  death: 1e6
  fatality_removed: 1e-3
  fatality_infectious: 1e-3
