/* Finds out whether and how fast an address answers, by ping or by a TCP handshake. */
#pragma once

#include "config/network.h"
#include "upstream/context.h"

/** Probes in flight in one pool. */
#define PROBER_CAPACITY 256

struct probe;

/** Called at most once, from the event loop; the probe is gone. 0 means unreachable. */
typedef void probe_callback(void *owner, uint32_t round_trip_us);

struct prober *prober_new(struct upstream_context *context);
/** Every probe has ended or been cancelled. */
void prober_free(struct prober *prober);

/** Opens the ICMP sockets now, in case the process gives up its privileges later. */
void prober_prepare_ping(struct prober *prober);

/**
 * Starts a probe, which waits until it is cancelled.
 * @param slot  Holds the probe until it ends and NULL afterwards.
 * @return 0, -EBUSY if there is no room at present, or another negative errno if it cannot work.
 */
int prober_start(struct prober *prober, const struct config_probe *method, const struct ip *address,
		 probe_callback *callback, void *owner, struct probe **slot);
void probe_cancel(struct probe *probe);
