"""Which event has had an alert, the outbox, and delivery to the sinks."""
