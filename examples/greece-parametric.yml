# Parametric cover for Greece, from its real catalogue and municipalities. docs/parametric.md has the figures.
# The values, the attenuation and the damage matrix are stand-ins, so the losses are illustrations.
#     perilmap run examples/greece-parametric.yml --set data=DIR --out results

vars:
  data: ${env.PERILMAP_DATA:-../../shared/data}
  years: 100000
  sweep: 40x35x2,60x55x2,90x85x2,30x26x1,30x26x4

seed: 2026

steps:
  fit:
    stage: earthquake fit
    input: ${data}/greece/makro2000.catalog
    bounds: [19, 34, 30, 42]
    since: 1964 # Smaller events are missing before.
    until: 2009
    min_magnitude: 5
    decluster: true
    max_magnitude: 7.8 # The catalogue's largest, in 1901 to 2009, is 7.6.

  exposure:
    stage: earthquake exposure
    input: ${data}/greece/municipalities_2011.gpkg
    id: elstat_code
    value: pop_2011
    multiplier: 60000 # Euros of buildings for each resident.
    currency: EUR

  simulate:
    stage: earthquake simulate
    input: ${steps.exposure}/layers.gpkg
    model: ${steps.fit}/model.json
    years: ${years}
    min_magnitude: 5.5
    attenuation: greece-attenuation.csv
    penetration: 1
    deductible: 0
    limit: 1

  design:
    stage: parametric design
    input: ${steps.simulate}/event_loss_table.csv
    loss: loss # Ground-up, not the insured `claims`.
    bounds: [19, 34, 30, 42]
    max_depth: 100
    cells: 30x26x2
    magnitudes: [5.5, 5.75, 6, 6.25, 6.5, 6.75, 7, 7.25, 7.5, 7.75]
    max_rate: 0.0095
    sweep_cells: ${sweep}
    sweep_magnitudes: [5, 24]
    currency: EUR

  replay: # What the cover would have paid.
    stage: parametric evaluate
    input: ${data}/greece/makro2000.catalog
    payment_table: ${steps.design}/payment_table.json
    since: 1901
    until: 2009
