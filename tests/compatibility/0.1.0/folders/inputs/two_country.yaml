# Two countries, as in the paper. An epidemic begins abroad; home chooses when to test the people who arrive.
# Run it with: ocp run two_country.yaml
model: sir                     # susceptible, infectious, removed
horizon: 600                   # days
compatriot_contacts: false     # as in the paper's two-country equations, travelers do not infect fellow travelers

regions:
  - name: home
    population: 1e7
    beta: 0.145                # transmission rate per day; R0 = beta / gamma = 1.45
    gamma: 0.1                 # removal rate per day: a case is infectious for 10 days
    testing: optimize          # the control: the share of visitors tested, from 0 to 1
  - name: abroad
    population: 1e7
    beta: 0.2
    gamma: 0.1
    initial: {I: 1000}         # infectious on day 0; everyone else is susceptible

travel:
  weights:                     # a row for each home: the share of its residents in each region on a typical day
    - [0.98, 0.02]
    - [0.02, 0.98]

cost:                          # in any one currency; home pays, because it is the region that optimises
  test: 5                      # for each visitor tested
  positive: 100                # on top, for each of them who is infectious
  death: 1e6                   # for each death
  fatality_removed: 1e-3       # deaths for each person who has had the disease by the last day
  fatality_infectious: 1e-3    # and for each who still has it then
