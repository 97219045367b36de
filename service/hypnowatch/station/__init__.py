"""Many machines and one desk, joined by NATS JetStream."""
