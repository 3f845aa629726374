# A mild strain is spreading at home, and a deadlier one abroad: when should home test arriving travelers?
# Whoever has had the mild strain is partly immune to the other. All numbers are illustrative.
model: compartments
horizon: 400
compartments: [S, I1, I2, R1, R2]      # the first takes whoever is in no other on day 0
regions:
  - {name: home, population: 1e7, initial: {I1: 20000}}
  - {name: abroad, population: 1e7, parameters: {beta2: 0.24}, initial: {I2: 200}}
travel:
  weights: [[0.998, 0.002], [0.02, 0.98]]   # the share of each row's residents who are in each column's region
parameters:
  beta1: 0.17
  beta2: 0.15
  gamma: 0.1
  escape: 0.5                          # the risk of strain 2 after strain 1, against that of a susceptible person
  sensitivity: 0.95
  stay: 4                              # days that a visit lasts; a visitor is tested once
controls:
  testing: {max: 1, per: [region], regions: [home]}   # the share of visitors who are tested
definitions:
  exposure1: force(beta1, I1, sensitivity*testing)
  exposure2: force(beta2, I2, sensitivity*testing)
  tests: testing*arriving(population)/stay
transitions:
  mild: {from: S, to: I1, rate: exposure1}
  severe: {from: S, to: I2, rate: exposure2}
  reinfections: {from: R1, to: I2, rate: escape*exposure2}
  recoveries1: {from: I1, to: R1, rate: gamma}
  recoveries2: {from: I2, to: R2, rate: gamma}
paying: [home]
running_cost:
  tests: 40*tests
  deaths: 1e6*(1e-4*mild + 2e-3*(severe + reinfections))
outcomes:
  infections: mild + severe + reinfections
  deaths: 1e-4*mild + 2e-3*(severe + reinfections)
  spending: [tests]
