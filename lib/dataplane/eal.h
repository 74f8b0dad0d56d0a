/* Starts and ends DPDK's environment, and keeps what it says out of sight. Main thread only. */
#pragma once

#include "config/config.h"
#include "dataplane/device.h"

struct eal_needs {
	const struct device *devices;
	size_t device_count;
	size_t megabytes;
	const cpu_set_t *service_cpus; /**< For the calling thread and DPDK's own. */
};

int eal_start(const struct config *config, const struct eal_needs *needs, struct error *error);
/** Harmless unless eal_start() succeeded. */
void eal_stop(void);

/**
 * Between these two, what libraries print to stdout and stderr goes to the debug log. No other
 * thread may use those streams meanwhile.
 */
void eal_hush(void);
void eal_unhush(void);

/** Forgets DPDK's complaints so far, so that the next failure quotes only its own. */
void eal_forget_complaints(void);
/** Like error_set(), with DPDK's latest complaints appended. */
PRINTF_LIKE(3, 4) int eal_error(struct error *error, int code, const char *format, ...);
