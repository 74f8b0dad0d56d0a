#include "server/run.h"

#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include "commands.h"

static int usage(void)
{
	fputs("Usage: shardns run " RUN_USAGE "\n", stderr);
	return EXIT_USAGE;
}

int command_run(int argc, char **argv)
{
	static const struct option known[] = {
		{ "config", required_argument, NULL, 'c' },
		{ 0 },
	};
	struct server_options options = { 0 };

	for (int option; (option = getopt_long(argc, argv, "c:", known, NULL)) != -1;) {
		if (option != 'c')
			return usage();
		options.config_path = optarg;
	}
	if (!options.config_path || optind < argc)
		return usage();
	return server_run(&options) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
