# SEIR in three regions. An outbreak starts in the port, which tests on a fixed schedule;
# its two neighbours choose their testing and share the bill.
model: seir                    # susceptible, exposed, infectious, removed
horizon: 500

defaults:
  sigma: 0.3                   # exposed to infectious, per day
  gamma: 0.15                  # infectious to removed, per day
  test_sensitivity: 0.85

regions:
  - name: port
    population: 2e6
    beta: 0.33
    initial: {E: 300, I: 200}
    testing: [[30, 90, 0.5]]   # [start, end, level]: half of the visitors from day 30 to day 90
  - {name: city, population: 5e6, beta: 0.14, testing: optimize}
  - {name: hills, population: 8e5, beta: 0.12, testing: optimize}

travel:
  flows:                       # persons away on a typical day; row = home, and the diagonal is ignored
    - [0, 30000, 4000]
    - [20000, 0, 6000]
    - [3000, 9000, 0]
  infectious: 0.6              # infectious people travel 40% less

cost:
  test: 15
  positive: 200
  death: 2e6
  fatality_removed: 0.002
  fatality_infectious: 0.002
