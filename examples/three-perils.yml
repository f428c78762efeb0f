# One book through earthquake, flood and wildfire, to a net 1-in-200 year. The book and the hazards are SYNTHETIC.
# It builds on the demo's inputs and fitted models:
#     perilmap demo --out perilmap-demo
#     perilmap run examples/three-perils.yml --out results

vars:
  demo: ../perilmap-demo
  inputs: ${demo}/inputs

seed: 1

steps:
  earthquake:
    stage: earthquake simulate
    <<: &book # Each stage takes the terms of its own peril, and applies the treaties to each event.
      input: ${inputs}/synthetic_locations.csv
      accounts: ${inputs}/synthetic_accounts.csv
      treaties: ${inputs}/synthetic_treaties.csv
      treaty_scope: ${inputs}/synthetic_treaty_scope.csv
    model: ${demo}/earthquake-fit/model.json
    years: 50000

  flood:
    stage: flood losses
    <<: *book
    rasters: ["${inputs}/synthetic_depth_20.tif", "${inputs}/synthetic_depth_100.tif", "${inputs}/synthetic_depth_500.tif"]
    return_periods: [20, 100, 500]
    nodata: dry
    jrc_region: north-america
    contents_curves: ${inputs}/synthetic_contents_curves.csv
    floor_height: 0.3
    basin: AccNumber # Each town stands for a basin here.
    basin_correlation: 0.5

  wildfire:
    stage: wildfire simulate
    <<: *book
    probability: ${demo}/wildfire-downscale/probability.tif
    fires: ${inputs}/synthetic_fires.csv
    damage_ratio: 0.3
    years: 50000

  all-perils:
    stage: elt combine
    input: ${steps.earthquake}
    with_tables: ["${steps.flood}", "${steps.wildfire}"]
    names: [earthquake, flood, wildfire]
    layers: aggregate retention=30e6 limit=30e6
    years: 200000
    ord: true

  capital:
    stage: capital combine
    natural_from: ${steps.all-perils}
