"""Views for people who query by hand. Each holds every dataset, and shows the present."""

from typing import NamedTuple


class View(NamedTuple):
    doc: str
    query: str


VIEWS = {
    "lightcurves": View(
        "One row per source and measurement, with V and η as they stood at that point.",
        """
        SELECT d.name AS dataset, a.source_id, i.start_time, i.freq, a.band_id, a.stokes,
            a.measurement_id, m.image_id, a.step, m.kind, m.ra, m.decl, m.ra_err, m.decl_err,
            m.peak_flux, m.peak_flux_err, m.int_flux, m.int_flux_err, m.major, m.minor, m.angle,
            m.significance, m.local_rms, m.flags, a.v, a.eta, a.p_variable, a.shared, a.inherited, a.dataset_id
        FROM datasets d
        JOIN associations a ON a.dataset_id = d.dataset_id
        JOIN measurements m ON m.dataset_id = a.dataset_id AND m.measurement_id = a.measurement_id
        JOIN images i ON i.dataset_id = m.dataset_id AND i.image_id = m.image_id
        """,
    ),
    "current_sources": View(
        "One row per source, band and Stokes parameter, with the statistics of that light curve.",
        """
        SELECT d.name AS dataset, s.source_id, s.parent_id, s.name, s.monitored, s.ra, s.decl, s.ra_err, s.decl_err,
            c.band_id, b.freq, c.stokes, a.n_points, a.n_detections, a.mean_peak_flux, a.mean_int_flux,
            a.weighted_peak_flux, a.weighted_int_flux, a.v, a.eta, a.p_variable, a.metrics,
            s.x, s.y, s.z, s.decl_zone, s.ra_zone, s.dataset_id
        FROM datasets d
        JOIN sources s ON s.dataset_id = d.dataset_id
        LEFT JOIN curves c ON c.dataset_id = s.dataset_id AND c.source_id = s.source_id
        LEFT JOIN associations a
            ON a.dataset_id = c.dataset_id AND a.measurement_id = c.measurement_id AND a.source_id = c.source_id
        LEFT JOIN bands b ON b.dataset_id = c.dataset_id AND b.band_id = c.band_id
        """,
    ),
    "current_candidates": View(
        "One row per source and kind of candidate that still holds, with the image in which it qualified.",
        """
        SELECT d.name AS dataset, k.source_id, k.kind, COALESCE(k.ra, s.ra) AS ra, COALESCE(k.decl, s.decl) AS decl,
            i.image_id, i.start_time, i.freq, i.stokes,
            m.peak_flux, a.v, a.eta, k.flags, k.significance, k.band_id, s.name,
            k.match_catalogue, k.match_name, k.match_separation, k.match_chance, k.step, k.dataset_id,
            k.rule, k.score, k.evidence
        FROM datasets d
        JOIN candidates k ON k.dataset_id = d.dataset_id
        JOIN sources s ON s.dataset_id = k.dataset_id AND s.source_id = k.source_id
        JOIN measurements m ON m.dataset_id = k.dataset_id AND m.measurement_id = k.measurement_id
        JOIN images i ON i.dataset_id = m.dataset_id AND i.image_id = m.image_id
        JOIN curves c
            ON c.dataset_id = k.dataset_id AND c.source_id = k.source_id AND c.band_id = k.band_id
            AND c.stokes = i.stokes
        JOIN associations a
            ON a.dataset_id = c.dataset_id AND a.measurement_id = c.measurement_id AND a.source_id = c.source_id
        WHERE k.until_step IS NULL
        """,
    ),
}
