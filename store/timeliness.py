"""How far the meter's readings went when a forecast was made."""

from collections.abc import Mapping
from datetime import date

import pandas as pd

from .connection import Db, select


def known_until(db: Db, wanted: Mapping[str, tuple[str, date, pd.Timestamp]]) -> dict[str, pd.Timestamp]:
    """For each site's model, day and time up to which load is due: where the load of its latest forecast ended.

    A site is left out if it has no such forecast, or one without a reading from the day before that time.
    """
    rows = select(
        db,
        """WITH wanted AS (
               SELECT unnest($1::VARCHAR[]) AS site, unnest($2::VARCHAR[]) AS model, unnest($3::DATE[]) AS day,
                      unnest($4::TIMESTAMPTZ[]) AS due
           ), issued AS (
               SELECT site, due, arg_max(last_file_id, revision) AS last_file_id
               FROM internal.issues JOIN wanted USING (site, model, day) WHERE setup = '' GROUP BY ALL)
           SELECT site, max(timestamp + to_seconds(minutes * 60)) AS until
           FROM issued JOIN internal.sources USING (site) JOIN internal.readings USING (source_key)
           ANTI JOIN internal.unused_versions USING (file_id)
           WHERE active AND kind = 'load' AND value IS NOT NULL AND file_id <= last_file_id
             AND timestamp >= $5 AND timestamp >= due - INTERVAL 1 DAY AND timestamp < due
           GROUP BY site""",
        list(wanted),
        *map(list, zip(*wanted.values(), strict=True)),
        min(due for *_, due in wanted.values()) - pd.Timedelta(days=1),
    )
    return dict(zip(rows.site, rows.until, strict=True))
