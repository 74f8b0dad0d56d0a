/* Questions to a kernel interface's driver. Any thread. */
#pragma once

/** Runs @p command on the interface @p name, through any socket @p fd. @return 0 or -errno. */
int ethtool_ask(int fd, const char *name, void *command);
