# A disease that returns each winter, because immunity wanes: when in the year should a country vaccinate?
# A dose given too early has worn off by the winter. All numbers are illustrative.
model: compartments
start: 2027-07-01                      # the date of day 0
horizon: 2029-07-01
compartments: [S, I, R, V]             # the first takes whoever is in no other on day 0
regions:
  - {name: country, population: 5e6, initial: {I: 500, R: 1.5e6}}
parameters:
  beta: 0.36                           # the mean over a year
  amplitude: 0.25
  peak: 198                            # the day of the highest transmission, 15 January
  gamma: 0.25
  immunity: 500                        # days, after an infection
  protection: 200                      # days, after a dose
  imports: 20                          # infectious visitors on any day
controls:
  vaccination: {max: 0.006}            # the share of susceptible people who get a dose each day
definitions:
  season: 1 + amplitude*cos(2*pi*(t - peak)/365)
transitions:
  infections: {from: S, to: I, rate: beta*season*I/population}
  imported: {from: S, to: I, rate: beta*season*imports/population}
  recoveries: {from: I, to: R, rate: gamma}
  doses: {from: S, to: V, rate: vaccination}
  waning: {from: R, to: S, rate: 1/immunity}
  wearing_off: {from: V, to: S, rate: 1/protection}
running_cost:
  illness: 150*(infections + imported)
  doses: 40*doses
outcomes:
  spending: [doses]
