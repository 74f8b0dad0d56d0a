/*
 * Prepares the kernel interface under net_af_packet or net_af_xdp, and gives it back as it was.
 * Main thread only, except where noted.
 */
#pragma once

#include "dataplane/device.h"

struct host_link {
	unsigned index, mtu;
	bool raised;              /**< It was down, and we brought it up. */
	int multicast;            /**< A socket that holds it open to all multicast, or -1. */
	struct mnl_socket *fence; /**< Owns our nftables table on the interface, or NULL. */
};

#define HOST_LINK_NONE ((struct host_link){ .multicast = -1 })

/** @p link starts as HOST_LINK_NONE, and is released whatever the outcome. */
int host_link_take(struct host_link *link, const struct device *device, struct error *error);
void host_link_release(struct host_link *link);

/** Whether the interface is up and has a carrier. Any thread. */
bool host_link_is_running(const struct host_link *link, const struct device *device);

/** Taking an interface that the host uses, perhaps for the operator's login, would cut it off. */
int host_link_refuse_if_addressed(const char *name, struct error *error);
