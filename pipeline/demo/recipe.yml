# The Perilmap demo. Its inputs are SYNTHETIC: the policies, buildings, hazards and most towns are invented.
# To use your own files, copy this recipe, edit it, and run:
#     perilmap check recipe.yml
#     perilmap run recipe.yml --out results
# Paths are relative to this file. Every option is also a flag: see `perilmap fire concentration --help`.

title: Catastrophe risk of a synthetic book # It heads the report.

vars: # Change one for a run with, for example, --set radius=250.
  radius: 200

seed: 2026 # For stages that draw random numbers.

steps: # Each step writes a folder of its name.
  fraser-valley: # Invented policies in real towns.
    stage: fire concentration
    input: synthetic_valley.csv
    radius: ${radius}
    top: 3

  fire:
    stage: fire concentration
    input: synthetic_portfolio.csv # The columns are found by their names.
    radius: ${radius}
    margin: 20 # Metres of geocoding error, for the two margin scenarios.
    top: 5 # The five worst circles that share no risk...
    limit: 100000000 # ...and any more that hold over this.
    reinsurance: # Per risk and in this order. Gross and net peak in different places.
      - quota_share ceded=0.2
      - excess_of_loss retention=400000 limit=50000000
    market_share: 0.08 # Adds the simplified figure of Article 90c, from the column `occupancy`.

  fire-buildings: # A building counts when any part of it is within the radius.
    stage: fire concentration
    input: synthetic_buildings.geojson
    radius: ${radius}
    top: 3

  fire-net-50m: # A step can read the results of another: here, the net sums insured from `fire`.
    stage: fire concentration
    input: ${steps.fire}/layers.gpkg
    layer: risks
    id: policy_id
    value: net_value
    radius: 50

  earthquake-fit: # Where, how often and how large.
    stage: earthquake fit
    input: synthetic_catalogue.csv
    bounds: [-123.2, 48.4, -118.9, 51.2] # Or `window:` with a file of polygons.
    since: 1925
    until: 2024
    min_magnitude: 4.5
    max_magnitude: 7.5

  earthquake-exposure: # The columns `houses` and `flats` are named as rows of the cost table.
    stage: earthquake exposure
    input: synthetic_municipalities.geojson
    costs: synthetic_costs.csv
    non_residential: {shops: 0.25}
    currency: CAD

  earthquake-scenario:
    stage: earthquake scenario
    input: ${steps.earthquake-exposure}/layers.gpkg
    lon: -121.3
    lat: 49.65
    magnitude: 7
    <<: &terms {penetration: 0.6, deductible: 0.05, limit: 1, terms_on: state}

  earthquake-simulate:
    stage: earthquake simulate
    input: ${steps.earthquake-exposure}/layers.gpkg
    model: ${steps.earthquake-fit}/model.json
    years: 20000
    <<: *terms

  earthquake-hazard: # How often the ground shakes how hard, from a source model in NRML.
    stage: earthquake hazard
    input: synthetic_municipalities.geojson
    sources: synthetic_sources.xml
    ground_motion: synthetic_ground_motion.csv
    return_periods: 475

  resimulate: # The simulated events as an event loss table, under reinsurance.
    stage: elt simulate
    input: ${steps.earthquake-simulate}/event_loss_table.csv
    loss: claims
    currency: CAD
    layers:
      - occurrence retention=100e6 limit=150e6 reinstatements=1
      - aggregate retention=200e6 limit=100e6 share=0.5

  cluster:
    stage: elt cluster
    input: ${steps.earthquake-simulate}/event_loss_table.csv
    loss: claims
    repeats: 30

  tail:
    stage: tail estimate
    input: ${steps.resimulate}/year_loss_table.csv
    value: net
    k: 50 # With the automatic k, the corrected and uncorrected estimates part.
    levels: [0.9995, 0.9999]
    currency: CAD

  capital:
    stage: capital combine
    earthquake_from: ${steps.resimulate} # Net of the layers.
    fire_from: ${steps.fire}
    liability: 15000000 # Any sub-module can be typed.

  parametric-design: # Cover that pays on place and magnitude alone, once in 20 years.
    stage: parametric design
    input: ${steps.earthquake-simulate}/event_loss_table.csv
    loss: loss # Ground-up, not the insured `claims`.
    return_period: 20
    cells: 14x14x2
    magnitudes: [5, 5.25, 5.5, 5.75, 6, 6.25, 6.5, 6.75, 7, 7.25]
    iterations: 200
    currency: CAD

  parametric-evaluate: # What it would have paid in the catalogue's century.
    stage: parametric evaluate
    input: synthetic_catalogue.csv
    payment_table: ${steps.parametric-design}/payment_table.json

  flood-losses:
    stage: flood losses
    input: synthetic_portfolio.csv # Its `occupancy` chooses the curve.
    rasters: [synthetic_depth_20.tif, synthetic_depth_100.tif, synthetic_depth_500.tif]
    return_periods: [20, 100, 500]
    nodata: dry
    jrc_region: north-america
    floor_height: 0.3
    zone_size: 400

  flood-pool:
    stage: flood pool
    input: ${steps.flood-losses}/scenarios.csv
    locations: ${steps.flood-losses}/layers.gpkg
    alpha: 4
    beta: 0.1

  wildfire-features: # Fires and rasters, in whatever CRS, onto cells of 0.1 degree.
    stage: wildfire features
    input: synthetic_fires.csv
    bounds: [-123.2, 48.4, -118.9, 51.2] # Or `region:` with a file of polygons.
    <<: &landscape
      land_cover: synthetic_land_cover.tif
      class_map: {0: water, 1: forest, 10: grassland, 13: urban, 16: barren} # Or `legend: igbp`.
      elevation: synthetic_elevation.tif
      population: synthetic_population.tif
    temperature: synthetic_climate.nc
    precipitation: synthetic_climate.nc
    raster_layer: {temperature: temperature, precipitation: precipitation}
    interpolate: true

  wildfire-fit:
    stage: wildfire fit
    input: ${steps.wildfire-features}/features.nc
    block_degrees: 0.5
    folds: 5
    trees: 30

  wildfire-predict:
    stage: wildfire predict
    input: ${steps.wildfire-features}/features.nc
    model: ${steps.wildfire-fit}/model.json

  wildfire-fine-features: # The towns' surroundings, in cells of about 1 km.
    stage: wildfire features
    bounds: [-121.5, 49.5, -120.6, 50.1]
    resolution: 1/120
    <<: *landscape

  wildfire-downscale:
    stage: wildfire downscale
    input: ${steps.wildfire-fine-features}/features.nc
    model: ${steps.wildfire-fit}/model.json
    coarse: ${steps.wildfire-features}/features.nc

  wildfire-price:
    stage: wildfire price
    input: synthetic_portfolio.csv
    probability: ${steps.wildfire-downscale}/probability.tif

  portfolio-losses: # One earthquake's footprint on a book in Open Exposure Data: ground-up, insured and net.
    stage: portfolio losses
    <<: &book
      input: synthetic_locations.csv
      accounts: synthetic_accounts.csv
      treaties: synthetic_treaties.csv
      treaty_scope: synthetic_treaty_scope.csv
    peril: QEQ
    footprints: synthetic_shaking.tif
    curves: synthetic_shaking_curves.csv
    by: OccupancyCode
    samples: 400

  wildfire-simulate: # Years of fires with footprints, on the same book.
    stage: wildfire simulate
    <<: *book
    probability: ${steps.wildfire-downscale}
    fires: synthetic_fires.csv
    damage_ratio: 0.3
    years: 2000

  flood-insured:
    stage: flood losses
    <<: *book
    rasters: [synthetic_depth_20.tif, synthetic_depth_100.tif, synthetic_depth_500.tif]
    return_periods: [20, 100, 500]
    nodata: dry
    jrc_region: north-america
    contents_curves: synthetic_contents_curves.csv
    floor_height: 0.3
    zone_size: 400

  perils: # Both as one year loss table, under an aggregate treaty.
    stage: elt combine
    input: ${steps.wildfire-simulate}
    with_tables: ${steps.flood-insured}
    names: [wildfire, flood]
    layers: aggregate retention=30e6 limit=30e6
    years: 20000
    ord: true

  select-business: # The GIS steps between models. Each hands on rows that the next reads with no options.
    stage: vector select
    input: synthetic_portfolio.csv
    where: occupancy in ('commercial', 'industrial') and sum_insured >= 1e6

  join-municipality:
    stage: vector join
    input: ${steps.select-business}
    polygons: synthetic_municipalities.geojson
    columns: [name, region]

  sample-depth:
    stage: raster sample
    input: ${steps.join-municipality}
    rasters: [synthetic_depth_100.tif]
    columns: [depth_100]

  regrid-people:
    stage: raster regrid
    input: synthetic_population.tif
    resolution: 2km
    method: sum

  zonal-people:
    stage: raster zonal
    input: ${steps.regrid-people}
    zones: synthetic_municipalities.geojson
    statistics: [sum, max]

  check: # What a reviewer would doubt in the book.
    stage: portfolio check
    input: synthetic_portfolio.csv
    country: CA

  accumulate:
    stage: portfolio accumulate
    input: synthetic_portfolio.csv
    cell_km: 1 # Or `zones:` with a file of polygons.
    by: occupancy
    limit: 250000000
