# Wildfires of any size in Alberta, 2006-2024, by cause.
# Contains information licensed under the Open Government Licence - Alberta.
#     perilmap run examples/alberta-wildfire.yml --set data=DIR --out results

vars:
  data: ${env.PERILMAP_DATA:-../../shared/data}
  provinces: ${data}/canada/provinces_2016.gpkg
  world: ${data}/wildfire/global

seed: 1

steps:
  features:
    stage: wildfire features
    input: ${data}/wildfire/alberta/alberta_wildfires_2006_2024.csv
    size_unit: ha
    region: ${provinces}
    only: Alberta
    gap_km: 25 # The farmland and the national parks report elsewhere. They are not free of fire.
    land_cover: ${world}/MCD12C1.A2019001.006.2020220162300.tif
    legend: igbp
    temperature: ${world}/air.2m.mon.ltm.1991-2020.nc
    precipitation: ${world}/precip.mon.ltm.1991-2020.nc
    east_wind: ${world}/uwnd.10m.mon.ltm.1991-2020.nc
    north_wind: ${world}/vwnd.10m.mon.ltm.1991-2020.nc
    raster_layer: {temperature: air, precipitation: precip, east_wind: uwnd, north_wind: vwnd}
    season: [4, 10]
    interpolate: true
    neighbourhoods_km: [25]

  natural:
    stage: wildfire fit
    input: ${steps.features}/features.nc
    response: natural
    block_degrees: 1

  human:
    stage: wildfire fit
    input: ${steps.features}/features.nc
    response: human
    block_degrees: 1

  predict: # The chance of a fire of either cause.
    stage: wildfire predict
    input: ${steps.features}/features.nc
    model: ["${steps.natural}/model.json", "${steps.human}/model.json"]
