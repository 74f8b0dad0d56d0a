/*
 * One Ethernet device with its buffers and its TAP device. The main thread opens and closes it, and
 * in between the monitor has it in its care. Exceptions are noted.
 */
#pragma once

#include <pthread.h>

#include "dataplane/dataplane.h"
#include "dataplane/frame.h"
#include "dataplane/host_link.h"
#include "dataplane/plan.h"
#include "dataplane/rx_socket.h"
#include "dataplane/tap.h"

enum port_family {
	PORT_IP4 = 1,
	PORT_IP6 = 2,
};

/** What the device does for us. It changes only in a restart, while the queues are paused. */
struct port_features {
	bool rss, rx_checksums, fast_free, rx_interrupts;
	unsigned tx_checksums; /**< The enum port_family whose UDP checksums it finishes. */
	unsigned rx_descriptors, tx_descriptors;
};

struct port {
	/* Constant once the port has started. */
	const char *name;
	const struct config_port *config;
	const struct plan *plan;
	const struct device *device;
	const char *driver;
	uint16_t ethdev;
	bool has_ethdev;
	VEC(uint16_t) parts; /**< The ethdev of each of the device's parts. */
	uint16_t queue_count;
	unsigned mtu;
	uint8_t mac[ETH_ALEN];
	struct frame_filter filter;
	struct rte_mempool *mempools[CONFIG_QUEUES_MAX];
	struct rx_sockets rx_sockets; /**< One for each queue, or none. */
	VEC(int) interrupt_fds;       /**< An epoll instance for each queue, or none. */
	struct tap tap;
	struct host_link host_links[DEVICE_MEMBERS_MAX]; /**< Of the parts that the kernel sees. */

	struct port_features features;
	atomic_bool interrupt_mask_busy; /**< The workers'. */

	/* Any thread may read these. */
	_Atomic(const char *) fault; /**< Why it carries no traffic, as a literal; or NULL. */
	atomic_bool link_up;         /**< False during a fault. */
	struct counter faults;

	pthread_mutex_t lock; /**< Over the rest, and the driver's control calls. */
	bool is_off_limits;   /**< The device is being restarted or is lost: ask it nothing. */
	struct dataplane_port_status last_status;
};

/** Claims what the port needs of the kernel, before DPDK starts. Close it whatever the outcome. */
int port_prepare(struct port *port, const struct plan *plan, unsigned index, unsigned tap_queues,
		 struct error *error);
int port_start(struct port *port, struct error *error);
/** Leaves a device alone that is off limits, as its driver might wait for it for ever. */
void port_close(struct port *port);

/** Waits for other threads' questions to the driver, and forbids or allows further ones. */
void port_set_off_limits(struct port *port, bool off_limits);
/** Why the port cannot go on, if its device or its TAP device has disappeared; or NULL. */
const char *port_find_loss(struct port *port);
/** Any thread. What the device says, whether or not there is a fault. */
bool port_has_link(struct port *port);

/** Any thread. Leaves the TAP device's counters zero. */
void port_status(struct port *port, struct dataplane_port_status *status);
/** Any thread. */
void port_visit_xstats(struct port *port, dataplane_xstat_fn *visit, void *context);
