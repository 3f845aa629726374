# Five regions plan their testing together during a vaccination campaign. The outbreak starts in the capital.
model: seir_vaccination        # SEIR for the unvaccinated and for the vaccinated
horizon: 365

defaults:                      # for each region that does not say otherwise
  sigma: 0.25                  # exposed to infectious, per day
  gamma: {unvaccinated: 0.16, vaccinated: 0.2}
  beta: {uu: 0.3, uv: 0.18, vu: 0.09, vv: 0.054}   # first letter: who is exposed; second: who is infectious
  vaccination: 0.003           # share of the unvaccinated susceptibles who get a dose each day
  test_sensitivity: 0.9        # a test misses one infectious visitor in ten
  testing: optimize

regions:
  - name: capital
    population: 8e6
    initial: {E: 1500, I: 1000}
    beta: {uu: 0.38, uv: 0.23, vu: 0.11, vv: 0.068}
  - {name: coast, population: 3e6}
  - {name: valley, population: 1.5e6, vaccination: 0.005}
  - {name: uplands, population: 6e5, vaccination: 0.002}
  - {name: island, population: 3e5, initial: {S_v: 6e4}}   # a fifth is already vaccinated

travel:
  weights:                     # row = home; rows and columns in the order of the regions
    - [0.988, 0.007, 0.003, 0.001, 0.001]
    - [0.012, 0.984, 0.002, 0.001, 0.001]
    - [0.015, 0.004, 0.979, 0.002, 0]
    - [0.006, 0.002, 0.004, 0.988, 0]
    - [0.003, 0.002, 0, 0, 0.995]

cost:                          # summed over all five regions
  test: 20
  positive: 500
  death: 5e6
  fatality_removed: {unvaccinated: 0.005, vaccinated: 0.001}
  fatality_infectious: {unvaccinated: 0.005, vaccinated: 0.001}
