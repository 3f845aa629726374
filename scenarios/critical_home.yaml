# A case in which the paper's analytic switching equation nearly agrees with the optimum.
# The equation assumes that an imported case neither multiplies nor fades, and that susceptibles never run short.
model: sir
horizon: 300
compatriot_contacts: false

regions:
  - name: home
    population: 1e9            # so large that the epidemic barely dents it
    beta: 0.1                  # equal to gamma, so R0 is 1 and each case leads to one more
    gamma: 0.1
    testing: optimize
  - name: abroad
    population: 1e6
    beta: 0.2
    gamma: 0.1
    initial: {I: 100}

travel:
  weights:                     # row = home
    - [0.99999, 0.00001]
    - [0.0001, 0.9999]

cost:
  test: 50
  positive: 100
  death: 1e6
  fatality_removed: 1e-3
  fatality_infectious: 1e-3
