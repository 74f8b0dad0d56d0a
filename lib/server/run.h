/* The whole server, as `shardns run` sees it. */
#pragma once

#include <stdbool.h>

struct server_options {
	const char *config_path;
	const char *save_path, *restore_path; /**< Packet-cache files; optional. */
	bool strict;                          /**< A warning about `restore_path` is an error. */
	/** Replay: nothing is sent upstream or cached, so no file may be written from the cache. */
	bool offline;
};

/**
 * Serves until SIGTERM, SIGINT or `shutdown`. Call it on the main thread, before any other exists.
 * @return 0, or a negative errno once the cause of a failed start or save has been printed.
 */
int server_run(const struct server_options *options);
