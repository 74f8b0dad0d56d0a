/* The whole server, as `shardns run` sees it. */
#pragma once

#include <stdbool.h>

struct server_options {
	const char *config_path;
};

/**
 * Serves until SIGTERM, SIGINT or `shutdown`. Call it on the main thread, before any other exists.
 * @return 0, or a negative errno once the cause of a failed start has been printed.
 */
int server_run(const struct server_options *options);
