"""An alert as a VOEvent 2.0 packet (Seaman et al. 2011). The same alert always gives the same bytes."""

import math
import re
from datetime import UTC, datetime, timedelta

from lxml import etree

from trap_core import __version__
from trap_core.contracts import Alert
from trap_core.vetting import Evidence
from trap_voevent.settings import VOEventSettings

_NAMESPACE = "http://www.ivoa.net/xml/VOEvent/v2.0"
_XSI = "http://www.w3.org/2001/XMLSchema-instance"
_SCHEMA = "http://www.ivoa.net/xml/VOEvent/VOEvent-v2.0.xsd"
_SYSTEM = "UTC-ICRS-TOPO"
_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
#: Brokers limit the size of a packet; Comet to 100 kB.
_LONGEST_TEXT = 500
_MEANINGS = {
    "likely": ("transient", "A new source, clearly brighter than earlier images of its position could have missed."),
    "marginal": ("possible transient", "A new source, near the limit of earlier images of its position."),
    "variable": ("variable", "A source whose flux varies by more than its errors allow."),
}
_CURVE_FIELDS = (
    ("time", "time.epoch", "d", "float", "The start of the image, as a modified Julian date in UTC."),
    ("freq", "em.freq", "Hz", "float", "The centre frequency; empty if unknown."),
    ("int_flux", "phot.flux.density;em.radio", "Jy", "float", "The integrated flux density in Stokes I."),
    ("int_flux_err", "stat.error;phot.flux.density;em.radio", "Jy", "float", "Its 1 sigma error."),
    ("kind", "meta.code", None, "string", "blind, forced, monitor or backfill."),
)

Element = etree._Element
Value = str | float | None


def ivorn_of(alert_id: str, settings: VOEventSettings) -> str:
    return f"{settings.ivorn}#{alert_id}"


def compose(alert: Alert, settings: VOEventSettings, cited: str | None = None) -> bytes:
    """``cited`` is the IVORN of the earlier alert, if that went out under another author's."""
    root = etree.Element(f"{{{_NAMESPACE}}}VOEvent", nsmap={"voe": _NAMESPACE, "xsi": _XSI})
    root.attrib.update({"ivorn": ivorn_of(alert.alert_id, settings), "role": settings.role, "version": "2.0"})
    root.set(f"{{{_XSI}}}schemaLocation", f"{_NAMESPACE} {_SCHEMA}")
    _who(_add(root, "Who"), alert, settings)
    _what(_add(root, "What"), alert)
    _where_when(_add(root, "WhereWhen"), alert)
    how = _add(root, "How")
    _add(how, "Description", f"Found by TraP {__version__} in images from {alert.telescope or 'an unnamed telescope'}.")
    _add(how, "Reference", uri="https://doi.org/10.1016/j.ascom.2015.03.002")
    _why(_add(root, "Why"), alert)
    if alert.previous_id:
        citations, how_cited = _add(root, "Citations"), "retraction" if alert.retraction else "followup"
        _add(citations, "EventIVORN", cited or ivorn_of(alert.previous_id, settings), cite=how_cited)
        if alert.reason:
            _add(citations, "Description", alert.reason)
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)


def _who(who: Element, alert: Alert, settings: VOEventSettings) -> None:
    _add(who, "AuthorIVORN", settings.ivorn)
    _add(who, "Date", _iso(alert.created))
    author = _add(who, "Author")
    for tag, text in (
        ("shortName", "TraP"),
        ("contactName", settings.contact_name),
        ("contactEmail", settings.contact_email),
    ):
        if text:
            _add(author, tag, text)


def _what(what: Element, alert: Alert) -> None:
    evidence = Evidence.of_alert(alert)
    _param(what, "alert_id", alert.alert_id, "meta.id;meta.main")
    _param(what, "kind", "retraction" if alert.retraction else alert.kind, "meta.code.class")
    _param(what, "dataset", alert.dataset, "meta.id;meta.dataset")
    _param(what, "source_id", int(alert.source_id), "meta.id;src")
    _param(what, "name", alert.name, "meta.id;src")
    _param(what, "designation", alert.designation, "meta.id;src")
    _param(what, "rule", alert.rule, "meta.code")
    _param(what, "image_id", int(alert.image_id), "meta.id;obs.image")
    _param(what, "telescope", alert.telescope, "meta.id;instr.tel")
    _param(what, "stokes", alert.stokes, "meta.code;phys.polarization.stokes")
    for name, value, ucd, unit in (
        ("freq", alert.freq, "em.freq", "Hz"),
        ("peak_flux", alert.peak_flux, "phot.flux.density;em.radio", "Jy/beam"),
        ("peak_flux_err", alert.peak_flux_err, "stat.error;phot.flux.density;em.radio", "Jy/beam"),
        ("significance", alert.significance, "stat.snr", None),
        ("score", alert.score, "stat.snr", None),
        ("change", evidence.change, "phot.flux.density;arith.diff", "Jy"),
        ("change_err", evidence.error, "stat.error;phot.flux.density;arith.diff", "Jy"),
        ("v", alert.v, "src.var.index", None),
        ("eta", alert.eta, "stat.fit.chi2;src.var", None),
    ):
        _param(what, name, None if value is None else float(value), ucd, unit)
    if alert.flags:
        group = _add(what, "Group", name="flags")
        for flag, number in alert.flags.items():
            _param(group, flag, float(number), "meta.code.qual")
    for doubt in (each for each in evidence.doubts if each.explains is not None):
        group = _add(what, "Group", name=f"doubt_{doubt.name}", type="doubt")
        _add(group, "Description", str(doubt))
        _param(group, "explains", float(doubt.explains or 0), "phot.flux.density", "Jy")
        _param(group, "source_id", doubt.source, "meta.id;src")
    for place, match in enumerate(alert.matches, 1):
        group = _add(what, "Group", name=f"match_{place}", type="crossmatch")
        _param(group, "catalogue", match.catalogue, "meta.id;meta.table")
        _param(group, "name", match.name, "meta.id.cross")
        _param(group, "separation", float(match.separation), "pos.angDistance", "arcsec")
        _param(group, "chance", float(match.chance), "stat.probability")
    if alert.light_curve:
        _light_curve(_add(what, "Table", name="light_curve"), alert)


def _light_curve(table: Element, alert: Alert) -> None:
    for name, ucd, unit, kind, description in _CURVE_FIELDS:
        _add(_add(table, "Field", name=name, ucd=ucd, unit=unit, dataType=kind), "Description", description)
    data = _add(table, "Data")
    for point in alert.light_curve:
        row = _add(data, "TR")
        for value in ((point.time - _MJD_ZERO) / timedelta(days=1), point.freq, point.flux, point.flux_err, point.kind):
            _add(row, "TD", value)


def _where_when(where_when: Element, alert: Alert) -> None:
    location = _add(where_when, "ObsDataLocation")
    _add(location, "ObservatoryLocation", id="GEOSURFACE")
    observation = _add(location, "ObservationLocation")
    _add(observation, "AstroCoordSystem", id=_SYSTEM)
    coordinates = _add(observation, "AstroCoords", coord_system_id=_SYSTEM)
    _add(_add(_add(coordinates, "Time", unit="s"), "TimeInstant"), "ISOTime", _iso(alert.time))
    position = _add(coordinates, "Position2D", unit="deg")
    _add(position, "Name1", "RA")
    _add(position, "Name2", "Dec")
    pair = _add(position, "Value2")
    _add(pair, "C1", alert.ra)
    _add(pair, "C2", alert.dec)
    _add(position, "Error2Radius", alert.position_err / 3600)


def _why(why: Element, alert: Alert) -> None:
    if alert.retraction:
        why.set("importance", "0")
        _add(why, "Description", f"The alert {alert.previous_id} is retracted. {alert.reason or ''}".strip())
        return
    concept, description = _MEANINGS[alert.kind]
    if alert.name:
        _add(why, "Name", alert.name)
    if (evidence := Evidence.of_alert(alert)).score is not None:
        _add(why, "Description", f"{evidence.change_in_words} {evidence.score_in_words}")
    inference = _add(why, "Inference")
    _add(inference, "Concept", concept)
    _add(inference, "Description", description)
    for match in alert.matches:
        _add(_add(why, "Inference", relation="associated"), "Name", match.name)


def _param(parent: Element, name: str, value: Value, ucd: str, unit: str | None = None) -> None:
    if value is not None:
        kind = "string" if isinstance(value, str) else "int" if isinstance(value, int) else "float"
        _add(parent, "Param", name=name, value=value, dataType=kind, ucd=ucd, unit=unit)


def _add(parent: Element, tag: str, text: Value = None, /, **attributes: Value) -> Element:
    element = etree.SubElement(parent, tag, {key: _text(each) for key, each in attributes.items() if each is not None})
    element.text = None if text is None else _text(text)
    return element


def _text(value: str | float) -> str:
    if isinstance(value, str):
        return _NOT_XML.sub("\ufffd", value[:_LONGEST_TEXT])
    return str(value) if math.isfinite(value) else "NaN" if math.isnan(value) else "INF" if value > 0 else "-INF"


def _iso(time: datetime) -> str:
    return time.astimezone(UTC).replace(tzinfo=None).isoformat()
