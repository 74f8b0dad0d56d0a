/*
 * A port's TAP device: the kernel's view of the port. The device, its addresses and its routes
 * go away with the descriptor. Main thread only, except where noted.
 */
#pragma once

#include <stdatomic.h>

#include "base/error.h"
#include "config/network.h"

#define TAP_QUEUES_MAX 16

/** All zero while closed. */
struct tap {
	int fds[TAP_QUEUES_MAX]; /**< Its queues: non-blocking, one frame a call. */
	unsigned queue_count;
	unsigned index;
	struct mnl_socket *link_changes;
	uint32_t table;         /**< The routes for what is sent from the port's addresses. */
	VEC(struct ip) sources; /**< The addresses that have a rule leading there. */
	VEC(struct ip) service_ips;
	atomic_uint announced; /**< How many of those, from the first, have their route. */
};

/** Close @p tap whatever the outcome. */
int tap_open(struct tap *tap, const char *name, unsigned queue_count, struct error *error);
/** Brings the device up with the addresses and gateways of @p config. */
int tap_configure(struct tap *tap, const struct config_port *config, const uint8_t *mac,
		  unsigned mtu, struct error *error);
/** Shows the port's link state to the kernel and to routing daemons. Any thread. */
void tap_set_carrier(const struct tap *tap, bool up);
/** False once somebody has deleted the device. Any thread. */
bool tap_exists(const struct tap *tap);
/** Whether somebody has set it down since the last call. One thread at a time. */
bool tap_was_set_down(struct tap *tap);
/** Adds or removes the service addresses' routes. One thread at a time. @return 0 or -errno. */
int tap_announce(struct tap *tap, bool wanted);
void tap_close(struct tap *tap);
