# Large wildfires in the lower 48 states, 1992-2015, downscaled and priced for Wyoming.
# The fires are from Short (2017), Spatial wildfire occurrence data for the United States, USDA Forest Service.
# The insured values are illustrative: the data has no portfolio.
#     perilmap run examples/us-wildfire.yml --set data=DIR --out results

vars:
  data: ${env.PERILMAP_DATA:-../../shared/data}
  usa: ${data}/wildfire/usa
  world: ${data}/wildfire/global
  wyoming: ${data}/wildfire/wyoming
  states_layer: states

seed: 1

steps:
  large-fires: # So the file may have smaller fires too.
    stage: vector select
    input: ${usa}/fpa_fod_over_500_acres_1992_2015.csv.gz
    crs: EPSG:4269
    where: FIRE_SIZE > 500

  features:
    stage: wildfire features
    input: ${steps.large-fires}
    size_unit: acres
    region: ${usa}/states.gpkg
    region_layer: ${states_layer}
    exclude: [Alaska, Hawaii]
    land_cover: ${world}/MCD12C1.A2019001.006.2020220162300.tif
    legend: igbp
    elevation: ${usa}/elevation_prism_4km.tif
    population: ${usa}/population_block_groups_2000.csv.gz
    temperature: ${world}/air.2m.mon.ltm.1991-2020.nc
    precipitation: ${world}/precip.mon.ltm.1991-2020.nc
    east_wind: ${world}/uwnd.10m.mon.ltm.1991-2020.nc
    north_wind: ${world}/vwnd.10m.mon.ltm.1991-2020.nc
    raster_layer: {temperature: air, precipitation: precip, east_wind: uwnd, north_wind: vwnd}
    raster_unit: {elevation: m}
    season: [3, 9]
    interpolate: true # The climate's cells are 2 degrees wide.
    neighbourhoods_km: [25, 100]
    slope: true
    terrain: true
    fuel: [closed_shrubland, open_shrubland, woody_savanna, savanna, grassland]
    history: true

  fit:
    stage: wildfire fit
    input: ${steps.features}/features.nc
    response: large
    block_degrees: 2

  predict:
    stage: wildfire predict
    input: ${steps.features}/features.nc
    model: ${steps.fit}/model.json

  wyoming-features: # Only what is finer than 0.1 degree. The rest comes from the parent cells.
    stage: wildfire features
    region: ${usa}/states.gpkg
    region_layer: ${states_layer}
    only: Wyoming
    resolution: 1/120
    whole_cells: 0.1 # The state's eastern and western borders cut cells in half.
    land_cover: ${wyoming}/landcover_mcd12q1_umd_us-wy_2014-2022.tif
    legend: umd
    class_map: {15: barren} # The model knows IGBP's classes.
    elevation: ${wyoming}/elevation_gmted_1km_us-wy.tif
    population: ${usa}/population_block_groups_2020.csv.gz
    raster_layer: {land_cover: 2019}
    raster_unit: {elevation: m}

  downscale:
    stage: wildfire downscale
    input: ${steps.wyoming-features}/features.nc
    model: ${steps.fit}/model.json
    coarse: ${steps.features}/features.nc

  price: # One house of 300,000 dollars at each block group's centre of population.
    stage: wildfire price
    input: ${usa}/population_block_groups_2020.csv.gz
    where: {STATEFP: 56}
    value_each: 300000
    currency: USD
    probability: ${steps.downscale}/probability.tif

  price-households: # The state as one zone of 200,000 such houses.
    stage: wildfire price
    input: ${usa}/states.gpkg
    layer: ${states_layer}
    where: {state: Wyoming}
    value_each: 60000000000
    households: 200000
    currency: USD
    population: ${steps.wyoming-features}/features.nc
    probability: ${steps.downscale}/probability.tif

  by-state: # The chance of a large fire in a cell, averaged over each state.
    stage: raster zonal
    input: ${steps.predict}
    layer: 1
    zones: ${usa}/states.gpkg
    zones_layer: ${states_layer}
    statistics: [area_mean, max]
