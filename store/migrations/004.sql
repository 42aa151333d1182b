-- How a forecast's errors hang together, from which its sample paths are drawn: see models/uncertainty/paths.py.
CREATE TABLE internal.dependence (forecast_id BIGINT, seed BIGINT, factors VARCHAR[], loadings BLOB);

-- A total's forecast is a row of `issues` like any other. These are the forecasts that it adds or subtracts.
CREATE TABLE internal.members (forecast_id BIGINT, member_id BIGINT, sign TINYINT);

-- `peak_levels_kw` are the peak's quantiles at 1%, 3% … 99%.
CREATE TABLE internal.days (
    forecast_id BIGINT, forecast_day DATE, starts_at TIMESTAMPTZ, ends_at TIMESTAMPTZ,
    energy_kwh DOUBLE, energy_kwh_q05 DOUBLE, energy_kwh_q10 DOUBLE, energy_kwh_q25 DOUBLE, energy_kwh_q50 DOUBLE,
    energy_kwh_q75 DOUBLE, energy_kwh_q90 DOUBLE, energy_kwh_q95 DOUBLE,
    peak_kw DOUBLE, peak_kw_q05 DOUBLE, peak_kw_q10 DOUBLE, peak_kw_q25 DOUBLE, peak_kw_q50 DOUBLE,
    peak_kw_q75 DOUBLE, peak_kw_q90 DOUBLE, peak_kw_q95 DOUBLE,
    peak_at TIMESTAMPTZ, peak_from TIMESTAMPTZ, peak_until TIMESTAMPTZ, peak_levels_kw FLOAT[]
);
-- Earlier forecasts have no sample paths, and so only their energy.
INSERT INTO internal.days BY NAME
SELECT forecast_id, (timestamp AT TIME ZONE timezone)::DATE AS forecast_day, min(timestamp) AS starts_at,
       max(timestamp + to_minutes(step_minutes)) AS ends_at, round(sum(forecast_kw * step_minutes / 60), 4) AS energy_kwh
FROM internal.issues JOIN internal.points USING (forecast_id) WHERE setup NOT LIKE 'experiment %' GROUP BY ALL;

CREATE VIEW internal.day_rows AS
SELECT site, model, issued_at, forecast_day AS day, d.* EXCLUDE (forecast_id, forecast_day), fallback,
       i.day AS issue_day, setup, revision, latest, forecast_id
FROM internal.revisions i JOIN internal.days d USING (forecast_id);

CREATE VIEW days AS
SELECT * EXCLUDE (peak_levels_kw, setup, latest) FROM internal.day_rows WHERE setup = '' AND latest;

CREATE VIEW total_members AS
SELECT m.forecast_id, site, sign, member_id FROM internal.members m JOIN internal.issues i ON i.forecast_id = member_id;

-- From when on the store has all that a feed's query gives.
CREATE TABLE internal.fetches (source_key VARCHAR, definition VARCHAR, since TIMESTAMPTZ);

-- What is to go out, and what has: see outputs/publishing. `site` is empty where a delivery is of several.
CREATE TABLE internal.deliveries (
    key VARCHAR, target_key VARCHAR, target VARCHAR, site VARCHAR, sites VARCHAR[], day DATE, state VARCHAR,
    attempts INTEGER, error VARCHAR, queued_at TIMESTAMPTZ, tried_at TIMESTAMPTZ
);
CREATE TABLE internal.alerts (
    key VARCHAR, kind VARCHAR, site VARCHAR, day DATE, text VARCHAR, state VARCHAR,
    attempts INTEGER, error VARCHAR, queued_at TIMESTAMPTZ, tried_at TIMESTAMPTZ
);

CREATE VIEW deliveries AS SELECT * EXCLUDE (target_key, site) FROM internal.deliveries;
CREATE VIEW alerts AS FROM internal.alerts;
