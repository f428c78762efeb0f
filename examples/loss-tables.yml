# Public event loss tables and claims, through to a capital figure. The treaties are illustrations.
#     perilmap run examples/loss-tables.yml --set data=DIR --out results

vars:
  data: ${env.PERILMAP_DATA:-../../shared/data}

seed: 2026

steps:
  hurricane: # 32,060 modelled US hurricanes, from the R package tailloss.
    stage: elt simulate
    input: ${data}/elt/us_hurricane.csv
    currency: USD
    layers:
      - occurrence retention=5e6 limit=10e6 reinstatements=1
      - aggregate retention=15e6 limit=10e6 share=0.5

  hurricane-clustered:
    stage: elt cluster
    input: ${data}/elt/us_hurricane.csv
    epsilon: 0.05

  piwind: # Oasis's toy windstorm model. These are its own mean-damage curves, from its MELT and occurrence file.
    stage: elt simulate
    input: ${data}/elt/piwind/gul_S1_melt.csv
    occurrences: ${data}/elt/piwind/occurrence_lt.csv
    sample_type: 1
    years: 1000
    return_periods: [2, 5, 10, 20, 25, 30, 50, 75, 100, 150, 200, 250, 500, 1000]
    currency: GBP

  two-portfolios: # Synthetic RMS-style tables that share three events. Some of their rows are impossible.
    stage: elt simulate
    input: ${data}/elt/rms_style/eltA.csv
    with_tables: ${data}/elt/rms_style/eltB.csv
    cap_sd: true
    skip_invalid: true
    years: 1000000
    format: parquet
    return_periods: [500, 1000, 5000, 10000]

  secura: # 371 large motor claims, with the thesis's k.
    stage: tail estimate
    input: ${data}/claims/secura.csv
    k: 63
    levels: [0.98, 0.99, 0.995, 0.999]
    cross_validate: 100
    currency: EUR

  capital:
    stage: capital combine
    windstorm_from: ${steps.hurricane}
    fire: 8000000
    motor: 6000000
