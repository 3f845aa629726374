name: catalyst_mixing
model: custom
horizon: 1
states:
  x1: {initial: 1}
  x2: {initial: 0}
controls:
  u: {min: 0, max: 1}
parameters: {backward: 10}
definitions: {exchange: u*(x1 - backward*x2)}
dynamics: {x1: -exchange, x2: exchange - (1 - u)*x2}
terminal_cost: x1 + x2 - 1
