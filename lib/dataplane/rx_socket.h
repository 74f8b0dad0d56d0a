/*
 * net_af_packet and net_af_xdp receive on a socket for each queue. A worker that sleeps on it
 * wakes with the first frame, but the drivers do not tell which it is: it is found by looking at
 * what they opened. A wrong guess would cost only latency, as every sleep has a timeout.
 */
#pragma once

#include "base/vec.h"

struct rx_sockets {
	VEC(int) fds; /**< Ascending, which is the order they were opened in. */
};

/** Lists the process's packet and XDP sockets, less those in @p known, which may be NULL. */
void rx_sockets_list(struct rx_sockets *sockets, const struct rx_sockets *known);
