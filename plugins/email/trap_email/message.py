"""The alerts of one time step as a message, in plain text and in HTML."""

import hashlib
from collections.abc import Sequence
from email import policy
from email.message import EmailMessage
from email.utils import format_datetime, parseaddr
from html import escape

from trap_core.contracts import Alert
from trap_core.vetting import Evidence
from trap_email.settings import EmailSettings

_KINDS = {"likely": "likely transient", "marginal": "marginal transient", "variable": "variable"}
#: Servers limit the size of a message.
_MOST_PICTURES = 20
_LONGEST_IN_SUBJECT = 60


def compose(alerts: Sequence[Alert], settings: EmailSettings, answers: str | None = None) -> EmailMessage:
    """For a retraction, ``answers`` is the Message-ID under which its alert went out."""
    alerts = sorted(alerts, key=lambda alert: -(alert.significance if alert.score is None else alert.score))
    domain = parseaddr(settings.sender or "")[1].rpartition("@")[2]
    message = EmailMessage(policy.SMTP.clone(cte_type="7bit"))
    message["From"] = settings.sender
    message["To"] = ", ".join(settings.recipients)
    message["Subject"] = _subject(alerts)
    message["Date"] = format_datetime(max(alert.created for alert in alerts))
    message["Message-ID"] = _message_id([alert.alert_id for alert in alerts], domain)
    if alerts[0].retraction:
        original = answers or _message_id([str(alerts[0].previous_id)], domain)
        message["In-Reply-To"] = message["References"] = original
    message["Auto-Submitted"] = "auto-generated"

    drawn = (alert for alert in alerts[:_MOST_PICTURES] if alert.light_curve and not alert.retraction)
    pictures = {alert.alert_id: _picture(alert) for alert in drawn}
    message.set_content("\n".join(map(_as_text, alerts)))
    sections = (_as_html(alert, f"{alert.alert_id}@{domain}" * (alert.alert_id in pictures)) for alert in alerts)
    message.add_alternative(f"<html><body>\n{''.join(sections)}</body></html>\n", subtype="html")
    page = list(message.iter_parts())[-1]
    for alert_id, png in pictures.items():
        page.add_related(
            png, "image", "png", cid=f"<{alert_id}@{domain}>", filename=f"{alert_id}.png", disposition="inline"
        )
    return message


def _message_id(alert_ids: Sequence[str], domain: str) -> str:
    """The same alerts give the same id, by which mail programs drop a repeat."""
    return f"<{hashlib.sha256(' '.join(sorted(alert_ids)).encode()).hexdigest()[:32]}@{domain}>"


def _picture(alert: Alert) -> bytes:
    # matplotlib takes long to import, and most runs send nothing.
    from trap_email.drawing import light_curve_png

    return light_curve_png(alert)


def _subject(alerts: Sequence[Alert]) -> str:
    def short(text: str) -> str:
        # A header would decode "=?...?=", which can hide a line break.
        return _one_line(text)[:_LONGEST_IN_SUBJECT].replace("=?", "= ?")

    best = alerts[0]
    more = f", and {len(alerts) - 1} more" if alerts[1:] else ""
    named = short(best.name) if best.name else f"source {best.source_id}"
    what = f"RETRACTED {_KINDS[best.kind]}" if best.retraction else _KINDS[best.kind].capitalize()
    return (
        f"{'Re: ' * best.retraction}[TraP {short(best.dataset)}] {what}: {named}, {best.significance:.1f} sigma{more}"
    )


def _title(alert: Alert) -> str:
    return f"{'RETRACTED. ' * alert.retraction}Source {alert.source_id}: {_KINDS[alert.kind]}"


def _facts(alert: Alert) -> list[tuple[str, str]]:
    unit, scale = ("mJy", 1e3) if abs(alert.peak_flux) < 1 else ("Jy", 1.0)
    evidence = Evidence.of_alert(alert)
    facts = [
        ("Reason", alert.reason),
        ("Name", alert.name),
        ("Designation", alert.designation),
        ("Position", f"{alert.ra:.5f} {alert.dec:+.5f} (ICRS degrees) ± {alert.position_err:.1f} arcsec"),
        ("Observed", f"{alert.time:%Y-%m-%d %H:%M:%S} UTC"),
        ("Peak flux", f"{alert.peak_flux * scale:.2f} ± {alert.peak_flux_err * scale:.2f} {unit}/beam"),
        ("Frequency", f"{alert.freq / 1e6:.6g} MHz" if alert.freq else None),
        ("Significance", f"{alert.significance:.1f} σ"),
        ("Change", evidence.change_in_words if evidence.change else None),
        ("Score", None if evidence.score is None else evidence.score_in_words),
        *(("Doubt", f"{each.name}. {each}") for each in evidence.doubts if not each.is_flag),
        ("Variability", None if alert.v is None or alert.eta is None else f"V = {alert.v:.2f}, η = {alert.eta:.1f}"),
        ("Flags", ", ".join(f"{flag} ({number:.3g})" for flag, number in alert.flags.items())),
        *(("Flag", f"{each.name}. {each}") for each in evidence.doubts if each.is_flag),
        ("Rule", alert.rule),
        *(
            ("Match", f"{each.name} in {each.catalogue}, {each.separation:.1f} arcsec away (chance {each.chance:.2g})")
            for each in alert.matches
        ),
        ("Telescope", alert.telescope),
        ("Dataset", f"{alert.dataset}, time step {alert.step}"),
        ("Alert", alert.alert_id),
        ("Retracts" if alert.retraction else "Follows", alert.previous_id),
    ]
    return [(label, _one_line(text)) for label, text in facts if text]


def _as_text(alert: Alert) -> str:
    return f"{_title(alert)}\n" + "".join(f"  {label:13}{text}\n" for label, text in _facts(alert))


def _as_html(alert: Alert, picture_id: str) -> str:
    rows = "".join(f'<tr><th align="left">{label}</th><td>{escape(text)}</td></tr>\n' for label, text in _facts(alert))
    picture = f'<p><img src="cid:{escape(picture_id)}" alt="Light curve"></p>\n' if picture_id else ""
    return f'<h2>{_title(alert)}</h2>\n<table cellpadding="3">\n{rows}</table>\n{picture}'


def _one_line(text: str) -> str:
    """A name must not be able to pass for a line of the message."""
    return "".join(each if each.isprintable() else "\ufffd" for each in " ".join(text.split()))
