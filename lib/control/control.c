#include "control/control.h"

#include <poll.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <sys/stat.h>
#include <unistd.h>

#include "config/config.h"
#include "control/address.h"
#include "control/secret.h"
#include "control/session.h"

enum {
	SHORTAGE_PAUSE_MS = 200
};

struct guest {
	pthread_t thread;
	atomic_bool done;
	int done_fd;
	struct control_session session;
};

/** One listening socket. Each has its own quota, so that TCP cannot crowd out the Unix socket. */
struct door {
	int fd;
	char *path;
	ino_t inode;
	struct control_service service;
	struct guest *guests[CONTROL_CONNECTIONS_MAX]; /* NULL for a free seat. */
};

struct control {
	VEC(const struct control_command *) tables;
	struct door doors[CONFIG_CONTROLS_MAX];
	size_t door_count;
	int stop_fd, done_fd;
	pthread_t thread;
	bool running;
};

static void *serve_guest(void *argument)
{
	struct guest *guest = argument;

	session_serve(&guest->session);
	guest->done = true;
	eventfd_write(guest->done_fd, 1);
	return NULL;
}

static void see_off(struct guest **seat)
{
	if (!*seat)
		return;
	pthread_join((*seat)->thread, NULL);
	close((*seat)->session.fd);
	free(*seat);
	*seat = NULL;
}

static void see_off_finished(struct door *door)
{
	for (size_t i = 0; i < ARRAY_SIZE(door->guests); i++) {
		if (door->guests[i] && door->guests[i]->done)
			see_off(&door->guests[i]);
	}
}

/*
 * A free seat, or that of the longest idle guest, or NULL. Where there is a secret, a newcomer has
 * not shown it yet, and displaces nobody who has.
 */
static struct guest **find_seat(struct door *door)
{
	struct guest **seat = NULL;
	uint64_t earliest = SESSION_EVICTED;

	for (size_t i = 0; i < ARRAY_SIZE(door->guests); i++) {
		if (!door->guests[i])
			return &door->guests[i];

		const struct control_session *session = &door->guests[i]->session;
		uint64_t since = session->idle_since;

		if (since != SESSION_BUSY && since < earliest &&
		    !(door->service.secret && session->authenticated)) {
			earliest = since;
			seat = &door->guests[i];
		}
	}
	if (!seat || !session_evict(&(*seat)->session))
		return NULL;
	see_off(seat);
	return seat;
}

static bool admit(struct control *control, struct door *door, int fd)
{
	struct guest **seat = find_seat(door);

	if (!seat)
		return false;

	struct guest *guest = xcalloc(1, sizeof(*guest));

	guest->done_fd = control->done_fd;
	session_init(&guest->session, &door->service, fd);
	if (pthread_create(&guest->thread, NULL, serve_guest, guest)) {
		free(guest);
		return false;
	}
	*seat = guest;
	return true;
}

static void accept_guest(struct control *control, struct door *door)
{
	static const char refusal[] = CONTROL_ERROR "too many control connections\n";
	int fd = accept4(door->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

	if (fd < 0) {
		if (errno != EAGAIN && errno != ECONNABORTED) /* Out of descriptors or memory. */
			poll(&(struct pollfd){ .fd = control->stop_fd, .events = POLLIN }, 1,
			     SHORTAGE_PAUSE_MS);
	} else if (!admit(control, door, fd)) {
		send(fd, refusal, strlen(refusal), MSG_NOSIGNAL);
		close(fd);
	}
}

static void *accept_guests(void *argument)
{
	enum {
		STOP,
		DONE,
		FIRST_DOOR
	};
	struct control *control = argument;
	struct pollfd fds[FIRST_DOOR + CONFIG_CONTROLS_MAX] = {
		[STOP] = { .fd = control->stop_fd, .events = POLLIN },
		[DONE] = { .fd = control->done_fd, .events = POLLIN },
	};
	eventfd_t count;

	pthread_setname_np(pthread_self(), "control");
	for (size_t i = 0; i < control->door_count; i++)
		fds[FIRST_DOOR + i] =
			(struct pollfd){ .fd = control->doors[i].fd, .events = POLLIN };
	while (poll(fds, FIRST_DOOR + control->door_count, -1) < 0 || !fds[STOP].revents) {
		eventfd_read(control->done_fd, &count);
		for (size_t i = 0; i < control->door_count; i++) {
			see_off_finished(&control->doors[i]);
			if (fds[FIRST_DOOR + i].revents)
				accept_guest(control, &control->doors[i]);
		}
	}
	return NULL;
}

static int open_door(struct door *door, const struct config_control *line, const char *user,
		     struct error *error)
{
	struct stat info;

	if (line->secret_file) {
		door->service.secret = secret_read(line->secret_file, error);
		if (!door->service.secret)
			return -EINVAL;
	} else if (!line->path && !ip_is_loopback(&line->endpoint.address)) {
		return error_set(error, -EINVAL, "off loopback, `control` needs -secret-file");
	}
	door->fd = address_listen(line, user, error);
	if (door->fd < 0)
		return door->fd;
	if (line->path && lstat(line->path, &info) == 0) {
		door->path = xstrdup(line->path);
		door->inode = info.st_ino;
	}
	return 0;
}

static int open_doors(struct control *control, const struct config *config, void *context,
		      struct error *error)
{
	if (control->stop_fd < 0 || control->done_fd < 0)
		return error_errno(error, "cannot create an event descriptor");
	VEC_FOREACH(line, &config->controls) {
		struct door *door = &control->doors[control->door_count++];

		door->fd = -1;
		door->service = (struct control_service){ control->tables.items, context, NULL,
							  control->stop_fd };

		int status = open_door(door, line, config->user, error);

		if (status && line->place.file)
			error_set(error, status, "%s:%u: %s", line->place.file, line->place.line,
				  error->text);
		if (status)
			return status;
	}
	return 0;
}

struct control *control_open(const struct config *config,
			     const struct control_command *const *tables, void *context,
			     struct error *error)
{
	struct control *control = xcalloc(1, sizeof(*control));

	json_object_seed(0); /* Before threads race to do it. */
	for (; *tables; tables++)
		VEC_PUSH(&control->tables, *tables);
	VEC_PUSH(&control->tables, control_builtin_commands);
	VEC_PUSH(&control->tables, NULL);
	control->stop_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
	control->done_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
	if (open_doors(control, config, context, error)) {
		control_close(control);
		return NULL;
	}
	return control;
}

int control_start(struct control *control, struct error *error)
{
	errno = pthread_create(&control->thread, NULL, accept_guests, control);
	if (errno)
		return error_errno(error, "cannot start the control thread");
	control->running = true;
	return 0;
}

static void close_door(struct door *door)
{
	struct stat info;

	if (door->path && lstat(door->path, &info) == 0 && info.st_ino == door->inode)
		unlink(door->path);
	if (door->fd >= 0)
		close(door->fd);
	for (size_t i = 0; i < ARRAY_SIZE(door->guests); i++)
		see_off(&door->guests[i]);
	free(door->path);
	free(door->service.secret);
}

void control_close(struct control *control)
{
	if (!control)
		return;
	if (control->running) {
		eventfd_write(control->stop_fd, 1);
		pthread_join(control->thread, NULL);
	}
	for (size_t i = 0; i < control->door_count; i++)
		close_door(&control->doors[i]);
	if (control->stop_fd >= 0)
		close(control->stop_fd);
	if (control->done_fd >= 0)
		close(control->done_fd);
	VEC_FREE(&control->tables);
	free(control);
}
