/*
 * Preloaded into a process, this trims each request for a socket buffer as a
 * kernel with the usual net.core.rmem_max and wmem_max does. Those two belong to
 * the whole machine, so a network namespace cannot have its own.
 */
#define _GNU_SOURCE
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

static const int LIMIT = 212992;

int setsockopt(int fd, int level, int name, const void *value, socklen_t length) {
  int sizes_buffer = level == SOL_SOCKET && (name == SO_RCVBUF || name == SO_SNDBUF || name == SO_RCVBUFFORCE || name == SO_SNDBUFFORCE);

  if (sizes_buffer && length == sizeof LIMIT && *(const int *)value > LIMIT) value = &LIMIT;
  return syscall(SYS_setsockopt, fd, level, name, value, length);
}
