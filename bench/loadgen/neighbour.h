/* As much ARP and neighbour discovery as it takes to talk to a server's kernel. */
#pragma once

#include "device.h"
#include "loadgen/frame.h"

/** Answers @p frame if it asks for the client's MAC. Does not free it. */
void neighbour_answer(struct device *device, const struct path *path, const struct rte_mbuf *frame);

/** Fills in the server's MAC by ARP. */
int neighbour_resolve(struct device *device, struct path *path, struct error *error);
