name: own_tables
model: seir
horizon: 120
defaults: {beta: 0.135, sigma: 0.3, gamma: 0.15, testing: optimize, test_sensitivity: 0.9}
regions:
  file: inputs/regions.csv
  overrides:
    Eastport:
      initial: {E: 300, I: 200}
travel: {flows: inputs/flows.csv}
cost: {test: 15, positive: 200, death: 2000000, fatality_removed: 0.002, fatality_infectious: 0.002}
