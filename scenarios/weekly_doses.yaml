# Four regions share a scarce supply of vaccine, and the plan is set once a week. The verdict compares it with sharing
# the same doses by population, and says what one more dose is worth. The numbers are illustrative.
model: seir_vaccination
start: 2027-01-04
horizon: 364
decide_every: 7                # each rate is held for a week

defaults:
  sigma: 0.25
  gamma: {unvaccinated: 0.16, vaccinated: 0.2}
  max_testing: 0               # travelers cannot be tested
  vaccination: optimize
  max_vaccination: 0.02        # at most 2% of the unvaccinated susceptibles a day

regions:
  - name: capital
    population: 2e6
    beta: {uu: 0.32, uv: 0.19, vu: 0.1, vv: 0.06}
    initial: {E: 600, I: 400}
  - name: port
    population: 1e6
    beta: {uu: 0.3, uv: 0.18, vu: 0.09, vv: 0.05}
  - name: valley
    population: 1.5e6
    beta: {uu: 0.27, uv: 0.16, vu: 0.08, vv: 0.05}
  - name: hills
    population: 5e5
    beta: {uu: 0.25, uv: 0.15, vu: 0.07, vv: 0.04}

travel:
  weights:                     # row = home
    - [0.99, 0.005, 0.004, 0.001]
    - [0.012, 0.985, 0.002, 0.001]
    - [0.008, 0.002, 0.988, 0.002]
    - [0.004, 0.002, 0.006, 0.988]

cost:
  dose: 30
  death: 5e6
  fatality_removed: {unvaccinated: 0.005, vaccinated: 0.001}
  fatality_infectious: {unvaccinated: 0.005, vaccinated: 0.001}

limits:                        # on the sum over the four regions; deliveries double in March
  doses_per_day: {steps: {0: 6000, 2027-03-01: 12000}}
