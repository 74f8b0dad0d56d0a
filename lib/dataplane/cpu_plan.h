/* Decides which CPU each worker gets and what is left for the other threads. */
#pragma once

#include <sched.h>

#include "base/error.h"
#include "config/network.h"

struct cpu_machine {
	cpu_set_t affinity;                    /**< What is handed out unasked. */
	cpu_set_t usable;                      /**< What may be named: isolated CPUs too. */
	cpu_set_t near_port[CONFIG_PORTS_MAX]; /**< Each port's NUMA node; empty if it has none. */
};

struct cpu_plan {
	uint16_t workers[CONFIG_PORTS_MAX][CONFIG_QUEUES_MAX];
	cpu_set_t service;
	bool service_shares; /**< Whether the service CPUs include a worker's. */
};

/** Fills in `affinity` and `usable` for the calling thread. */
int cpu_machine_read(struct cpu_machine *machine, struct error *error);

int cpu_plan_make(struct cpu_plan *plan, const struct cpu_machine *machine,
		  const struct config_port *ports, size_t port_count,
		  const struct config_cpus *service, struct error *error);

/** Reads the kernel's list form, "0-3,8", up to the first thing that does not belong in it. */
void cpu_set_parse(const char *text, cpu_set_t *set);
/** The list form. The caller frees it. */
char *cpu_set_format(const cpu_set_t *set);
cpu_set_t cpu_set_without(const cpu_set_t *set, const cpu_set_t *removed);
