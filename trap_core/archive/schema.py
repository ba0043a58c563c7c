"""The tables. Every id counts from 1 within its dataset, so each key starts with ``dataset_id``.

The writer hands out the ids, which makes them the same on every database and for any split of a run.
``info`` holds each column's documentation. Declination is ``decl`` because ``dec`` is reserved in SQL.
"""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Text,
)
from sqlalchemy import Table as SqlTable

metadata = MetaData()


def _table(name: str, doc: str, *parts: Any, clustered: bool = True) -> SqlTable:
    dataset = _key("dataset_id", Integer, "The dataset.")
    return SqlTable(name, metadata, dataset, *parts, info={"doc": doc}, sqlite_with_rowid=not clustered)


def _key(name: str, kind: Any, doc: str) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=False, info={"doc": doc})


def _column(name: str, kind: Any, doc: str, unit: str | None = None) -> Column[Any]:
    return Column(name, kind, info={"doc": doc, "unit": unit})


def _real(name: str, unit: str | None, doc: str) -> Column[Any]:
    return _column(name, Double, doc, unit)


def _step() -> Column[Any]:
    return _column("step", Integer, "The time step that wrote the row.")


def _unit_vector(of: str) -> list[Column[Any]]:
    return [_real(axis, None, f"The unit vector of {of}.") for axis in "xyz"]


datasets = _table(
    "datasets",
    "One independent series of images.",
    Column("name", String(200), unique=True, info={"doc": "As given by `--dataset`."}),
    _column("uuid", String(36), "Makes the dataset's alert ids unique in the world."),
    _column("created", DateTime, "UTC."),
    _column("folder", Text, "Where an archive in a file lay when it was last written, to tell when it has moved."),
)

runs = _table(
    "runs",
    "Provenance: one invocation of the pipeline.",
    _key("run_id", Integer, "The run."),
    _column("started", DateTime, "UTC."),
    _column("config", Text, "The resolved config as JSON, with secrets masked."),
    _column("versions", Text, "The versions of the core, of each plugin and of the main libraries, as JSON."),
    _column("fingerprint", Text, "The settings and plugins that change results, as JSON."),
    _column("metric_layout", Text, "The name, state size and columns of each part of a curve's state, as JSON."),
    clustered=False,
)

steps = _table(
    "steps",
    "One time step, which is one transaction.",
    _key("step", Integer, "The step, in order of writing."),
    _column("run_id", Integer, "The run that wrote it."),
    _column("start_time", DateTime, "The start of its first image, UTC; empty for a step of `monitor add`."),
    _column("n_images", Integer, "Images in the dataset after this step."),
    _column("n_sources", BigInteger, "Sources in the dataset after this step."),
    _column("n_measurements", BigInteger, "Measurements in the dataset after this step."),
    _real("max_drift", "deg", "No source has yet been further than this from its first position."),
    Index("steps_by_time", "dataset_id", "start_time"),
)

bands = _table(
    "bands",
    "A range of frequency within which light-curve statistics are computed.",
    _key("band_id", Integer, "The band."),
    _step(),
    _column("name", Text, "The name of a band that the config or a telescope states."),
    _column("receiver", Text, "The telescope's name for this frequency; only a label."),
    _real("freq", "Hz", "The centre of the band's first image."),
    _real("bandwidth", "Hz", "The width of the band's first image."),
    _column("primary_beam_corrected", Boolean, "Whether its images are. Empty if it takes both kinds."),
)

fields = _table(
    "fields",
    "A pointing: images whose centres and sizes agree to a tenth of their radius.",
    _key("field_id", Integer, "The field."),
    _step(),
    _real("ra", "deg", "The centre of its first image."),
    _real("decl", "deg", "The centre of its first image."),
    _real("radius", "deg", "The radius of a cone that holds its first image."),
)

images = _table(
    "images",
    "One plane that was processed or rejected.",
    _key("image_id", Integer, "The image."),
    _step(),
    _column("url", Text, "The file."),
    _column("plane", Integer, "The plane's number in the file, from 0."),
    _column("start_time", DateTime, "UTC."),
    _real("duration", "s", "The length of the observation."),
    _real("freq", "Hz", "The centre frequency."),
    _real("bandwidth", "Hz", "The width."),
    _column("band_id", Integer, "Its band."),
    _column("field_id", Integer, "Its pointing."),
    _column("stokes", String(8), "I, Q, U, V or a correlation."),
    _column("telescope", Text, "From the header."),
    _real("ra", "deg", "The centre of the image, ICRS."),
    _real("decl", "deg", "The centre of the image, ICRS."),
    _real("radius", "deg", "The radius of a cone that holds the image."),
    _real("beam_major", "arcsec", "FWHM."),
    _real("beam_minor", "arcsec", "FWHM."),
    _real("beam_angle", "deg", "From north through east."),
    _real("rms", "Jy/beam", "The clipped noise of the central quarter."),
    _real("rms_min", "Jy/beam", "The lowest value of the noise map."),
    _real("rms_max", "Jy/beam", "The highest value of the noise map."),
    _real("detection_sigma", None, "The threshold of the blind search."),
    _column("n_detections", Integer, "Blind detections."),
    _column("status", String(12), "`processed`, `rejected` or `withdrawn`."),
    _column("reason", Text, "Why it was rejected."),
    _column("duplicate_of", Integer, "The image that was used instead of this copy."),
    _column("primary_beam_corrected", Boolean, "As far as the file tells."),
    _column("checksum", BigInteger, "The CRC-32 of the pixels, by which a changed or moved file is known."),
    _column("pixel_url", Text, "The copy in the pixel store."),
    _real("flux_scale", None, "The fluxes of bright steady sources, over their means."),
    _real("flux_scatter", None, "The robust fractional scatter of those fluxes, beyond their errors."),
    _real("ra_offset", "arcsec", "How far east of their mean positions those sources lie."),
    _real("decl_offset", "arcsec", "How far north of their mean positions those sources lie."),
    _column("flux_corrected", Boolean, "Its measurements are divided by `flux_scale`."),
    _column("position_corrected", Boolean, "The offset is removed from its measurements."),
    _real("flux_error_fraction", None, "The calibration error with which its fluxes were judged."),
    _real("smearing", None, "The factor by which smearing has lowered the peaks of point sources."),
    _real("brightest", "Jy/beam", "The highest peak among its blind detections."),
    _column("same_data_as", Integer, "An earlier image, such as a neighbouring tile, that has the same noise."),
    _column("supplied", Text, "The header values that the user gave for it under `[image]`, as a JSON object."),
    _column("check_settings", String(16), "A hash of the settings and plugins with which it was checked."),
    _column("search_settings", String(16), "A hash of the settings and plugins with which it was searched."),
    _column(
        "file_stamp", BigInteger, "A hash of the file's status when it was read. While it holds, so do the pixels."
    ),
    Index("images_by_time", "dataset_id", "start_time"),
    Index("images_by_status", "dataset_id", "status", "image_id"),
    Index("images_by_field", "dataset_id", "field_id", "band_id", "stokes", "image_id"),
    Index("images_by_depth", "dataset_id", "field_id", "band_id", "stokes", "rms", "image_id"),
)

image_maps = _table(
    "image_maps",
    "What is needed to look back at a processed image without its pixels.",
    _key("image_id", Integer, "The image."),
    _column("wcs", Text, "The celestial FITS keywords, as JSON."),
    _column("n_columns", Integer, "The image's width in pixels."),
    _column("n_rows", Integer, "The image's height in pixels."),
    _column("noise", LargeBinary, "The background and noise grids, packed."),
    _column("searched", LargeBinary, "The searched pixels, packed."),
    _column("corrections", LargeBinary, "The grids of position and flux corrections, packed."),
    _column("spare_fits", LargeBinary, "Fits that are in no light curve now and that a rebuild may need, packed."),
    _column("keywords", Text, "The header's keywords that the telescope's plugin needs again, as JSON."),
    clustered=False,
)

quality_results = _table(
    "quality_results",
    "The verdict of one check on one image.",
    _key("image_id", Integer, "The image."),
    _key("check_name", String(100), "The check."),
    _column("outcome", String(12), "`passed`, `rejected` or `unchecked`."),
    _real("measured", None, "The value that was measured."),
    _real("threshold", None, "Its limit."),
    _column("message", Text, "The verdict in words."),
)

unreadable = _table(
    "unreadable",
    "A file, plane or frame that could not be used. Each run tries it again.",
    _key("unreadable_id", Integer, "The record."),
    _column("step", Integer, "The last time step that had been written when it was recorded."),
    _column("until_step", Integer, "The step since which the record no longer holds."),
    _column("url", Text, "The file or frame."),
    _column("plane", Integer, "The plane; empty if the whole file is affected."),
    _column("reason", Text, "The cause."),
)

measurements = _table(
    "measurements",
    "One fit to one image.",
    _key("measurement_id", BigInteger, "The measurement. Light curves grow in this order."),
    _step(),
    _column("image_id", Integer, "The image."),
    _column("kind", String(8), "`blind`, `forced`, `monitor` or `backfill`."),
    _real("ra", "deg", "ICRS."),
    _real("decl", "deg", "ICRS."),
    _real("ra_err", "arcsec", "Statistical, on the sky."),
    _real("decl_err", "arcsec", "Statistical."),
    _real("peak_flux", "Jy/beam", "Peak flux density."),
    _real("peak_flux_err", "Jy/beam", "Its error."),
    _real("int_flux", "Jy", "Integrated flux density."),
    _real("int_flux_err", "Jy", "Its error."),
    _real("major", "arcsec", "FWHM."),
    _real("minor", "arcsec", "FWHM."),
    _real("angle", "deg", "From north through east."),
    _real("significance", None, "Peak flux over the local rms."),
    _real("local_rms", "Jy/beam", "The noise map at the position."),
    _column("flags", Text, "Words joined by a vertical bar."),
    _real("major_err", "arcsec", "Where the shape was fitted."),
    _real("minor_err", "arcsec", "Where the shape was fitted."),
    _real("angle_err", "deg", "Where the shape was fitted."),
    _real("deconvolved_major", "arcsec", "FWHM with the beam removed."),
    _real("deconvolved_minor", "arcsec", "FWHM with the beam removed."),
    _real("deconvolved_angle", "deg", "From north through east."),
    _real("raw_ra", "deg", "Before correction, where the image's offset was removed."),
    _real("raw_decl", "deg", "Before correction, where the image's offset was removed."),
    _real("raw_peak_flux", "Jy/beam", "Before correction, where the image's flux scale was removed."),
    _real("raw_int_flux", "Jy", "Before correction, where the image's flux scale was removed."),
    _real("flux_scale", None, "The image's flux scale at this place, as the decisions used it; empty if 1."),
    _real("flux_scale_err", None, "Its fractional error; empty if that is the image's `flux_error_fraction`."),
    Index("measurements_by_image", "dataset_id", "image_id"),
)

sources = _table(
    "sources",
    "The running catalogue, as it stands now.",
    _key("source_id", BigInteger, "The source."),
    _step(),
    _column("parent_id", BigInteger, "The source from which it forked."),
    _column("name", Text, "From the monitoring list."),
    _column("monitored", Boolean, "A position that the user gave."),
    _real("ra", "deg", "The weighted mean position, ICRS."),
    _real("decl", "deg", "The weighted mean position, ICRS."),
    _real("ra_err", "arcsec", "Statistical, on the sky."),
    _real("decl_err", "arcsec", "Statistical."),
    *_unit_vector("the weighted mean position"),
    _real("mean_ra", "deg", "The arithmetic mean position."),
    _real("mean_decl", "deg", "The arithmetic mean position."),
    _real("first_ra", "deg", "The first position."),
    _real("first_decl", "deg", "The first position."),
    _column("decl_zone", Integer, "floor(10 × `first_decl`), for cone searches."),
    _column("ra_zone", Integer, "floor(10 × `first_ra`), for cone searches."),
    _column("n_detections", Integer, "Blind detections in all bands."),
    _column("n_positions", Integer, "Those that no other source shares, which make its position."),
    _column("n_missed", Integer, "Time steps that should have shown it, and missed it since it was last detected."),
    _column("expired", Boolean, "It gets no forced fits until it is detected, or monitored, again."),
    _real("sharpest_beam", "arcsec", "The smallest major FWHM of a beam in which it was detected."),
    _real("widest_beam", "arcsec", "The largest."),
    _column("last_alert", Integer, "The `alert_number` of its latest alert."),
    _column("announced", Boolean, "Its present event has raised an alert."),
    _real("widest_fit", "arcsec", "The largest major FWHM with which it was resolved."),
    _column("designation", String(16), "Its name, Jhhmmss.s+ddmmss, from its first position. It never changes."),
    Index("sources_by_zone", "dataset_id", "decl_zone", "ra_zone"),
    Index("sources_by_monitored", "dataset_id", "monitored", "source_id"),
)

retired_sources = _table(
    "retired_sources",
    "A source that a rebuild no longer found. Its id is kept for it, and a rebuild that finds it again gives it back.",
    _key("source_id", BigInteger, "The source."),
    _real("ra", "deg", "Its last position."),
    _real("decl", "deg", "Its last position."),
    _real("sharpest_beam", "arcsec", "As in `sources`."),
    _column("monitored", Boolean, "As in `sources`."),
    _column("designation", String(16), "As in `sources`."),
)

monitor_requests = _table(
    "monitor_requests",
    "A change to the monitoring list that waits for the run which is writing the dataset.",
    _key("request_id", BigInteger, "The command that asked, as microseconds since 1970."),
    _key("entry", Integer, "The position's place in that command's list."),
    _real("ra", "deg", "The position to add, ICRS."),
    _real("decl", "deg", "The position to add, ICRS."),
    _column("name", Text, "Its name."),
    _column("source_id", BigInteger, "In place of a position, the source to stop monitoring."),
)

associations = _table(
    "associations",
    "One point of a light curve, with that curve's statistics and the source's position as they then stood.",
    _key("measurement_id", BigInteger, "The measurement."),
    _key("source_id", BigInteger, "The source."),
    _step(),
    _column("band_id", Integer, "The curve's band."),
    _column("stokes", String(8), "The curve's Stokes parameter."),
    _column("shared", Boolean, "The measurement was matched to other sources too."),
    _column("inherited", Boolean, "The point is the parent's, from before the fork."),
    _real("distance", None, "The de Ruiter radius of the match."),
    _column("n_points", Integer, "Points so far."),
    _column("n_detections", Integer, "Blind detections among them."),
    _real("mean_peak_flux", "Jy/beam", "The arithmetic mean."),
    _real("mean_int_flux", "Jy", "The arithmetic mean."),
    _real("weighted_peak_flux", "Jy/beam", "The mean weighted by inverse variance."),
    _real("weighted_int_flux", "Jy", "The mean weighted by inverse variance."),
    _real("v", None, "The coefficient of variation, V."),
    _real("eta", None, "The reduced χ² about the weighted mean, η."),
    _real("p_variable", None, "The probability that the source is not steady."),
    _column("metrics", Text, "The values of further metrics, as a JSON object."),
    _real("source_ra", "deg", "The source's position after the step."),
    _real("source_decl", "deg", "The source's position after the step."),
    _real("source_ra_err", "arcsec", "Its error."),
    _real("source_decl_err", "arcsec", "Its error."),
    Index("associations_by_source", "dataset_id", "source_id", "measurement_id"),
)

curves = _table(
    "curves",
    "One light curve: a source in one band and Stokes parameter.",
    _key("source_id", BigInteger, "The source."),
    _key("band_id", Integer, "The band."),
    _key("stokes", String(8), "The Stokes parameter."),
    _column("measurement_id", BigInteger, "Its latest point, whose association has the current statistics."),
    _column("state", LargeBinary, "The running sums, as little-endian doubles."),
    _column("eta_octave", Integer, "round(log₂ η) at its latest point: a coarse key to the most variable curves."),
    Index("curves_by_eta", "dataset_id", "eta_octave"),
)

candidates = _table(
    "candidates",
    "A source's standing as a candidate of one kind. A change ends one row and starts another.",
    _key("candidate_id", Integer, "The row."),
    _step(),
    _column("until_step", Integer, "The step at which it lapsed or was revised; empty while it holds."),
    _column("source_id", BigInteger, "The source."),
    _column("kind", String(8), "`likely`, `marginal` or `variable`."),
    _column("measurement_id", BigInteger, "The measurement with which it qualified."),
    _column("band_id", Integer, "The band in which it qualified."),
    _real("significance", None, "In σ: of the rise of a new source, or of the variability."),
    _column("flags", Text, "Words joined by a vertical bar."),
    _column("flag_values", Text, "The number behind each flag, as a JSON object."),
    _column("match_catalogue", Text, "The user's catalogue with the most telling match."),
    _column("match_name", Text, "The matching entry."),
    _real("match_separation", "arcsec", "Its distance."),
    _real("match_chance", None, "The probability of an unrelated entry that near."),
    _column("rule", Text, "The rule that nominated it."),
    _real("score", None, "The σ that is left of its change after every doubt."),
    _column("evidence", Text, "The change, the images compared and what each doubt could explain, as a JSON object."),
    _real("ra", "deg", "The position of the change, where that is not the source's."),
    _real("decl", "deg", "The position of the change, where that is not the source's."),
    Index("candidates_by_source", "dataset_id", "source_id", "until_step"),
    Index("candidates_by_standing", "dataset_id", "until_step"),
)

verdicts = _table(
    "verdicts",
    "A person's judgement of a source. The latest one that has not been undone holds.",
    _key("source_id", BigInteger, "The source."),
    _key("verdict_number", Integer, "The verdict, counted from 1 for each source."),
    _column("verdict", String(8), "`real`, `artefact` or `unsure`."),
    _column("note", Text, "The reason, in the person's own words."),
    _column("author", Text, "Who gave it."),
    _column("created", DateTime, "When it was given, UTC."),
    _column("undone", DateTime, "When it was taken back, UTC; empty if it was not."),
)

alerts = _table(
    "alerts",
    "The outbox: every alert that was raised.",
    _key("alert_number", Integer, "The alert, within the dataset. A retraction has the negative of its alert's."),
    _step(),
    _column("alert_id", String(36), "Its id in the world."),
    _column("source_id", BigInteger, "The source."),
    _column("kind", String(8), "The kind of candidate, or `retract`."),
    _column("payload", Text, "The whole alert, as JSON."),
    _column("lapsed", Boolean, "The latest rebuild did not find its event."),
    Index("alerts_by_source", "dataset_id", "source_id"),
    clustered=False,
)

deliveries = _table(
    "deliveries",
    "What became of one alert at one sink.",
    _key("alert_number", Integer, "The alert."),
    _key("sink", String(100), "The sink."),
    _column("status", String(12), "`pending`, `held`, `delivered` or `discarded`."),
    _column("attempts", Integer, "How often it was tried."),
    _column("last_attempt", DateTime, "UTC."),
    _column("last_error", Text, "Why the last attempt failed."),
    _column("note", Text, "What the sink remembers of this alert, as a JSON object."),
    Index("deliveries_by_status", "dataset_id", "sink", "status", "alert_number"),
)

#: The tables that a rebuild writes anew. The others hold what people said and what was sent, and it leaves them.
REBUILT = (
    *(steps, bands, fields, images, image_maps, quality_results, measurements),
    *(sources, retired_sources, associations, curves, candidates),
)
