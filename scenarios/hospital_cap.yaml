# A limit on the number of people infectious at once. Tests cost more than the deaths they prevent,
# so home tests only as much as the limit forces it to, and for a while prevalence rides along the cap.
model: sir
horizon: 300

regions:
  - name: home
    population: 1e7
    beta: 0.08                 # R0 is 0.8: without imported cases the disease would die out
    gamma: 0.1
    testing: optimize
    limits: {infectious: 2e4}  # persons, at every moment
  - name: abroad
    population: 1e7
    beta: 0.2
    gamma: 0.1
    initial: {I: 1000}

travel:
  weights:                     # row = home
    - [0.999, 0.001]
    - [0.02, 0.98]

cost:
  test: 200
  positive: 100
  death: 1e5
  fatality_removed: 1e-3
  fatality_infectious: 1e-3
