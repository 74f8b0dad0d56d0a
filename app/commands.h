/* The subcommands. Each gets its own name as argv[0] and returns the exit status. */
#pragma once

enum {
	EXIT_USAGE = 2
};

#define CTL_USAGE "-c FILE | -s ADDRESS [--secret-file FILE] WORDS..."
int command_ctl(int argc, char **argv);
