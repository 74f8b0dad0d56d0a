/* Wakes a thread that polls rings, at the cost of a system call only if it is asleep. */
#pragma once

#include <stdatomic.h>

#include "base/util.h"

/** Has a cache line to itself, since other threads read it. */
struct doorbell {
	_Alignas(CACHE_LINE) atomic_bool armed;
	int fd; /**< Readable once it has been rung while armed. */
};

void doorbell_init(struct doorbell *doorbell);
void doorbell_deinit(struct doorbell *doorbell);

/** Owner: arm, look at the rings once more, sleep on `fd` if they are empty, then disarm. */
void doorbell_arm(struct doorbell *doorbell);
void doorbell_disarm(struct doorbell *doorbell);
/** Owner: makes `fd` unreadable again. */
void doorbell_silence(struct doorbell *doorbell);

/** Any thread, after it has put something in a ring. */
void doorbell_ring(struct doorbell *doorbell);
/** Any thread: ends the present sleep or the next, armed or not. */
void doorbell_ring_always(struct doorbell *doorbell);
