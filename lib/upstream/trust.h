/* The certificate authorities that encrypted upstreams are verified by. Immutable; any thread. */
#pragma once

#include "base/error.h"

struct config;
struct upstream_trust;

/**
 * Reads the configuration's ca-file and ca-path, or else the system's bundle; nothing if no server
 * needs them. Blocks, so it belongs on the control side. NULL on failure.
 */
struct upstream_trust *upstream_trust_load(const struct config *config, struct error *error);

/** Drops one reference. Accepts NULL. */
void upstream_trust_release(struct upstream_trust *trust);
