/* The one DPDK device, with one queue pair, that a benchmark program uses from its main thread. */
#pragma once

#include "base/error.h"
#include "dpdk.h"
#include "worker/worker.h"

/** The reflector takes bursts as a worker does. The generator's are larger, to stay ahead. */
#ifndef DEVICE_BURST
#define DEVICE_BURST WORKER_BURST
#endif

struct device {
	uint16_t port;
	struct rte_mempool *pool;
	struct rte_ether_addr mac;
};

/** Starts DPDK with the arguments in @p argv up to "--", and the one device that they name. */
int device_open(struct device *device, int argc, char **argv, struct error *error);
void device_close(struct device *device);

/** Takes all @p count frames. @return How many were sent; the rest are freed. */
static inline unsigned device_send(struct device *device, struct rte_mbuf **frames, unsigned count)
{
	unsigned sent = rte_eth_tx_burst(device->port, 0, frames, count);

	if (UNLIKELY(sent < count))
		rte_pktmbuf_free_bulk(frames + sent, count - sent);
	return sent;
}

static inline unsigned device_receive(struct device *device, struct rte_mbuf *frames[DEVICE_BURST])
{
	return rte_eth_rx_burst(device->port, 0, frames, DEVICE_BURST);
}
