# Three regions share a stock of vaccine that is too small for all of them, and choose who is vaccinated when,
# together with their testing. The shadow price of the limit is what one more dose would be worth.
model: seir_vaccination
horizon: 600                   # long enough for every wave to end, so that delay alone gains nothing

defaults:
  sigma: 0.25
  gamma: {unvaccinated: 0.16, vaccinated: 0.2}
  vaccination: optimize
  max_vaccination: 0.01        # at most 1% of the unvaccinated susceptibles a day
  testing: optimize
  test_sensitivity: 0.9

regions:
  - name: city
    population: 3e6
    beta: {uu: 0.32, uv: 0.19, vu: 0.1, vv: 0.06}
    initial: {E: 600, I: 400}
  - name: towns
    population: 2e6
    beta: {uu: 0.27, uv: 0.16, vu: 0.08, vv: 0.05}
  - name: country
    population: 1e6
    beta: {uu: 0.22, uv: 0.13, vu: 0.07, vv: 0.04}

travel:
  weights:                     # row = home
    - [0.992, 0.006, 0.002]
    - [0.015, 0.982, 0.003]
    - [0.008, 0.007, 0.985]

cost:
  test: 20
  positive: 500
  dose: 30
  death: 5e6
  fatality_removed: {unvaccinated: 0.005, vaccinated: 0.001}
  fatality_infectious: {unvaccinated: 0.005, vaccinated: 0.001}

limits:                        # on the sum over the three regions
  doses_total: 1.5e6
