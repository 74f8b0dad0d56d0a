#include "dataplane/rx_socket.h"

#include <dirent.h>
#include <sys/socket.h>

static bool receives_frames(int fd)
{
	int domain;
	socklen_t size = sizeof(domain);

	return getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &domain, &size) == 0 &&
	       (domain == AF_PACKET || domain == AF_XDP);
}

static bool contains(const struct rx_sockets *sockets, int fd)
{
	VEC_FOREACH(member, &sockets->fds)
		if (*member == fd)
			return true;
	return false;
}

void rx_sockets_list(struct rx_sockets *sockets, const struct rx_sockets *known)
{
	DIR *directory = opendir("/proc/self/fd");

	*sockets = (struct rx_sockets){ 0 };
	if (!directory)
		return;
	for (struct dirent *entry; (entry = readdir(directory));) {
		char *end;
		int fd = (int)strtol(entry->d_name, &end, 10);

		if (!*end && receives_frames(fd) && !(known && contains(known, fd)))
			VEC_PUSH(&sockets->fds, fd);
	}
	closedir(directory);
}
