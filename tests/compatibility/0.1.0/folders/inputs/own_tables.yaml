# Regions and travel from CSV files. The four regions are made up: replace the two tables with your own.
# `ocp check own_tables.yaml` shows how they were understood.
model: seir
horizon: 500

defaults:                      # for keys with no column in the table, and for its empty cells
  beta: 0.135
  sigma: 0.3
  gamma: 0.15
  test_sensitivity: 0.9
  testing: optimize

regions:
  file: own_tables/regions.csv # from this file's folder; its columns are name, population and any other region key
  overrides:                   # keys for single regions, which win over the table
    Eastport: {initial: {E: 300, I: 200}}

travel:
  flows: own_tables/flows.csv  # persons who live in origin and are in destination on a typical day

cost:
  test: 15
  positive: 200
  death: 2e6
  fatality_removed: 0.002
  fatality_infectious: 0.002
