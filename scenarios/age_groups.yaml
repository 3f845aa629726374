# Three towns in four age groups: whom to vaccinate, how fast, and until when?
# The young spread the disease and the old die of it. Each dose costs more when a group is vaccinated fast.
# All numbers are illustrative.
model: compartments
start: 2027-10-01                      # the date of day 0
horizon: 2028-05-01
compartments: [S, V, E, I, R]          # the first takes whoever is in no other on day 0
groups: [0-19, 20-44, 45-64, 65+]
contacts: age_groups/contacts.csv      # daily contacts of one person of the row's group with the column's group
regions:
  file: age_groups/regions.csv         # a row for each town and group
  overrides:
    Eastport: {initial: {E: 300, I: 300}}   # spread over the groups by population
travel:
  flows: [[0, 20000, 5000], [45000, 0, 3000], [15000, 4000, 0]]   # persons away on a typical day; a row is a home
parameters:
  beta: 0.023                          # infections for each contact with an infectious person
  sigma: 0.33
  gamma: 0.2
  efficacy: 0.85
  fatality: {0-19: 0.00001, 20-44: 0.0002, 45-64: 0.002, 65+: 0.02}
controls:
  vaccination: {max: 0.03, per: [group]}    # the share of a group's susceptible people who get a dose each day
definitions:
  exposure: force(beta, I)             # the force of infection, at home and in other towns
transitions:
  doses: {from: S, to: V, rate: vaccination}
  cases: {from: S, to: E, rate: exposure}
  breakthroughs: {from: V, to: E, rate: (1 - efficacy)*exposure}
  onsets: {from: E, to: I, rate: sigma}
  recoveries: {from: I, to: R, rate: gamma}
running_cost:
  deaths: 1e6*fatality*(cases + breakthroughs)
  doses: 40*doses
  outreach: 2000*population*vaccination**2
outcomes:
  infections: cases + breakthroughs
  deaths: fatality*(cases + breakthroughs)
  spending: [doses, outreach]
