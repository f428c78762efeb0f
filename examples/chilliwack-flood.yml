# A flood pool for Chilliwack, British Columbia, from the tutorial data of Natural Resources Canada's CanFlood.
# Its publisher does not say where the levels or values come from, so this is no statement of the town's risk.
#     perilmap run examples/chilliwack-flood.yml --set data=DIR --out results

vars:
  data: ${env.PERILMAP_DATA:-../../shared/data}
  town: ${data}/flood/chilliwack

steps:
  losses: # 169 blocks, each a location of the pool.
    stage: flood losses
    input: ${town}/finv_tut4a_polygons.gpkg
    value: f0_scale
    footprint: area
    <<: &hazard
      rasters: ["${town}/haz_0050.tif", "${town}/haz_0100.tif", "${town}/haz_0200.tif", "${town}/haz_1000.tif"]
      return_periods: [50, 100, 200, 1000]
      terrain: ${town}/dtm_ct2.tif # The rasters are water levels.
      unit: m
      nodata: dry
      jrc_region: north-america

  pool:
    stage: flood pool
    input: ${steps.losses}/scenarios.csv
    locations: ${steps.losses}/layers.gpkg
    target_insolvency: 0.1
    beta: 0.05
    min_coverage: 0.5

  homes: # 32 points with their own floor heights.
    stage: flood losses
    input: ${town}/finv_tut2.gpkg
    id: xid
    value: f0_cap
    floor_height: f0_elv
    <<: *hazard
