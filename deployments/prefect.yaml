# dayahead's deployments, for a work pool of your own. docs/serving.md has the commands.
# The workers need dayahead installed, and must see the settings, the data and the store at the same paths.
name: dayahead
pull: []

definitions:
  work_pool: &work_pool
    name: dayahead
    job_variables:
      env:
        DAYAHEAD_CONFIG: "{{ $DAYAHEAD_CONFIG }}"
        OMP_NUM_THREADS: "1"

deployments:
  - name: dayahead
    entrypoint: dayahead.flows.forecast.forecast
    work_pool: *work_pool
    schedules:
      # The sites' issue time and zone. For sites elsewhere, add a schedule with `parameters: {sites: [...]}`.
      - cron: "30 1 * * *"
        timezone: Europe/Rome

  - name: dayahead
    entrypoint: dayahead.flows.score.score
    work_pool: *work_pool
    schedules:
      - cron: "0 1 * * *"
        timezone: Europe/Rome

  - name: dayahead
    entrypoint: dayahead.flows.forecast.backfill
    work_pool: *work_pool

  - name: dayahead
    entrypoint: dayahead.flows.backtest.backtest
    work_pool: *work_pool

  - name: dayahead
    entrypoint: dayahead.flows.experiment.experiment
    work_pool: *work_pool

  - name: dayahead
    entrypoint: dayahead.flows.pretrain.pretrain
    work_pool: *work_pool
