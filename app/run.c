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
		{ "save", required_argument, NULL, 'w' },
		{ "restore", required_argument, NULL, 'r' },
		{ "strict", no_argument, NULL, 's' },
		{ "offline", no_argument, NULL, 'o' },
		{ 0 },
	};
	struct server_options options = { 0 };

	for (int option; (option = getopt_long(argc, argv, "c:", known, NULL)) != -1;) {
		if (option == 'c')
			options.config_path = optarg;
		else if (option == 'w')
			options.save_path = optarg;
		else if (option == 'r')
			options.restore_path = optarg;
		else if (option == 's')
			options.strict = true;
		else if (option == 'o')
			options.offline = true;
		else
			return usage();
	}
	if ((options.strict || options.offline) && !options.restore_path) {
		fputs("shardns: --strict and --offline need --restore FILE\n", stderr);
		return usage();
	}
	if (!options.config_path || optind < argc)
		return usage();
	return server_run(&options) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
