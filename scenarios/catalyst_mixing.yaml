# A problem of your own needs no Python. This one, catalyst mixing from the COPS collection, has a singular arc.
# Along a tubular reactor, one catalyst turns A into B and back, and another turns B into the product.
# The best blend is the first alone, then a constant mixture of the two (the singular arc), then the second alone.
model: custom
horizon: 1                     # the length of the reactor; write {min: ..., max: ...} to leave it free

states:
  x1: {initial: 1}             # the fraction of A; a state can also have final, min and max
  x2: {initial: 0}             # the fraction of B

controls:
  u: {min: 0, max: 1}          # the share of the first catalyst

parameters:                    # change one with --set parameters.backward=8
  backward: 10                 # the rate from B back to A

definitions:                   # named expressions for use below
  exchange: u*(x1 - backward*x2)

dynamics:
  x1: -exchange
  x2: exchange - (1 - u)*x2

terminal_cost: x1 + x2 - 1     # minus the yield of the product
