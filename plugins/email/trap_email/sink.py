"""The conversation with the SMTP server."""

import base64
import logging
import smtplib
import socket
import ssl
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from email.utils import parseaddr
from typing import Any

from trap_core.contracts import Alert, AlertSink
from trap_core.errors import DeliveryError
from trap_email.message import compose
from trap_email.settings import EmailSettings

_log = logging.getLogger(__name__)
_PORTS = {"starttls": 587, "tls": 465, "none": 25}


class EmailSink(AlertSink):
    name = "email"
    takes_retractions = True

    def __init__(self, settings: EmailSettings) -> None:
        self._settings = settings
        self._host, self._port = settings.host or "", settings.port or _PORTS[settings.security]
        self._server = f"The mail server {self._host}:{self._port}"
        self._sender = parseaddr(settings.sender or "")[1]
        self._recipients = [parseaddr(each)[1] for each in settings.recipients]

    def accepts(self, alert: Alert) -> bool:
        return self._settings.accepts(alert)

    def send(self, alerts: Sequence[Alert]) -> None:
        self.deliver(alerts, [{} for _ in alerts])

    def deliver(self, alerts: Sequence[Alert], notes: Sequence[dict[str, Any]]) -> None:
        """The notes list the recipients that are settled, so that a later attempt goes only to the others."""
        waiting = [each for each in self._recipients if not all(each in note.get("settled", ()) for note in notes)]
        if not waiting:
            return
        message = compose(alerts, self._settings, notes[0].get("retracts", {}).get("message_id"))
        with self._session() as smtp:
            try:
                refused = smtp.sendmail(self._sender, waiting, message.as_bytes())
            except smtplib.SMTPRecipientsRefused as error:
                # With 421 the server hangs up, and those that it had accepted get nothing either.
                if waiting == self._recipients or any(reply[0] < 500 for reply in error.recipients.values()):
                    raise
                refused = error.recipients
            for_now = {address: reply for address, reply in refused.items() if reply[0] < 500}
            for note in notes:
                note["message_id"] = str(message["Message-ID"])
                note["settled"] = [each for each in self._recipients if each not in for_now]
            for address in sorted(refused.keys() - for_now.keys()):
                reply = _reply(*refused[address])
                _log.warning(f"{self._server} refuses {address} ({reply}); the other recipients have the alert.")
            if for_now:
                raise smtplib.SMTPRecipientsRefused(for_now)

    def check(self) -> str:
        with self._session() as smtp:
            code, text = smtp.mail(self._sender)
            if code >= 400:
                raise smtplib.SMTPSenderRefused(code, text, self._sender)
            replies = {address: smtp.rcpt(address) for address in self._recipients}
            smtp.rset()
            if refused := {address: reply for address, reply in replies.items() if reply[0] >= 400}:
                raise smtplib.SMTPRecipientsRefused(refused)
        security = "unencrypted" if self._settings.security == "none" else "over verified TLS"
        return f"{self._host}:{self._port} accepts the sender and the recipients, {security}"

    @contextmanager
    def _session(self) -> Iterator[smtplib.SMTP]:
        settings = self._settings
        try:
            with closing(self._connect()) as smtp:
                if settings.security == "starttls":
                    smtp.starttls(context=self._trust())
                smtp.ehlo_or_helo_if_needed()
                if settings.user and settings.password is not None:
                    _log_in(smtp, settings.user, settings.password.get_secret_value())
                yield smtp
                # The message is accepted, however the farewell goes.
                with suppress(OSError):
                    smtp.quit()
        except (OSError, UnicodeError) as error:
            raise DeliveryError(f"{self._server} {_explain(error)}.") from error

    def _connect(self) -> smtplib.SMTP:
        # Left to itself, smtplib asks the DNS for this machine's name, which can take longer than the timeout.
        own_name, timeout = socket.gethostname(), self._settings.timeout_seconds
        if self._settings.security == "tls":
            return smtplib.SMTP_SSL(self._host, self._port, own_name, timeout=timeout, context=self._trust())
        return smtplib.SMTP(self._host, self._port, own_name, timeout)

    def _trust(self) -> ssl.SSLContext:
        try:
            return ssl.create_default_context(cafile=self._settings.ca_file)
        except OSError as error:
            raise DeliveryError(
                f"Cannot read certificates from {self._settings.ca_file}; check email.ca_file."
            ) from error


def _log_in(smtp: smtplib.SMTP, user: str, password: str) -> None:
    if (user + password).isascii():
        smtp.login(user, password)
        return
    # smtplib knows only ASCII, and RFC 4616 asks for UTF-8.
    code, text = smtp.docmd("AUTH", "PLAIN " + base64.b64encode(f"\0{user}\0{password}".encode()).decode())
    if code != 235:
        raise smtplib.SMTPAuthenticationError(code, text)


def _explain(error: Exception) -> str:
    match error:
        case ssl.SSLCertVerificationError():
            return f"has a certificate that is not trusted ({error.verify_message}); check email.host and email.ca_file"
        case ssl.SSLError():
            return f"does not speak TLS here ({error.reason}); check email.port and email.security"
        case smtplib.SMTPAuthenticationError():
            return f"refuses the login ({error.smtp_code}); check email.user and email.password"
        case smtplib.SMTPNotSupportedError():
            return f"lacks what the settings need ({str(error).rstrip('.')}); check email.security and email.user"
        case smtplib.SMTPRecipientsRefused():
            address, reply = next(iter(error.recipients.items()))
            return f"refuses {address} ({_reply(*reply)}); check email.recipients"
        case smtplib.SMTPResponseException():
            return (
                f"refuses the message ({_reply(error.smtp_code, error.smtp_error)}); check email.sender and the login"
            )
    cause = getattr(error, "strerror", None) or error
    return f"does not answer ({cause}); check email.host, email.port and email.security"


def _reply(code: int, text: bytes | str) -> str:
    return f"{code} {text.decode(errors='replace') if isinstance(text, bytes) else text}"
