"""L1 and peak regret: linear programs in the impulse response."""
