/*
 * delay-line MS LOSS DEVICE [DEVICE]
 *
 * Makes TUN devices, and passes each packet from one to the other, or back into
 * the only one, MS later. It drops a share LOSS at random. The devices take no
 * offloads, so the kernel hands over single packets, and loss hits them singly.
 */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

enum { SLOTS = 1 << 15, MTU = 1500, BATCH = 64, SECOND = 1000000000 };

/* every packet waits equally long, so one ring is in order of departure */
static struct packet { int64_t due; int to; ssize_t length; char data[MTU]; } ring[SLOTS];
static uint64_t head, tail;

static int64_t now(void) {
  struct timespec time;

  clock_gettime(CLOCK_MONOTONIC, &time);
  return (int64_t)time.tv_sec * SECOND + time.tv_nsec;
}

static int open_tun(const char *name) {
  struct ifreq request = { .ifr_flags = IFF_TUN | IFF_NO_PI };
  int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK);

  snprintf(request.ifr_name, IFNAMSIZ, "%s", name);
  if (fd < 0 || ioctl(fd, TUNSETIFF, &request) < 0) err(1, "%s", name);
  return fd;
}

static void take(int from, int to, int64_t delay, double loss) {
  for (int i = 0; i < BATCH && tail - head < SLOTS; i++) {
    struct packet *packet = &ring[tail % SLOTS];

    if ((packet->length = read(from, packet->data, MTU)) <= 0) return;
    packet->due = now() + delay;
    packet->to = to;
    if (drand48() >= loss) tail++;
  }
}

static void release(void) {
  for (int i = 0; i < BATCH && head < tail && ring[head % SLOTS].due <= now(); i++) {
    struct packet *packet = &ring[head++ % SLOTS];

    if (write(packet->to, packet->data, packet->length) < 0) warn("write");
  }
}

int main(int argc, char **argv) {
  if (argc != 4 && argc != 5) errx(2, "usage: delay-line MS LOSS DEVICE [DEVICE]");

  int64_t delay = atof(argv[1]) * 1e6;
  double loss = atof(argv[2]);
  int count = argc - 3;
  struct pollfd devices[2];

  for (int i = 0; i < count; i++) devices[i] = (struct pollfd){ .fd = open_tun(argv[3 + i]), .events = POLLIN };
  srand48(now());
  puts("ready");
  fflush(stdout);

  for (;;) {
    int64_t left = head < tail ? ring[head % SLOTS].due - now() : SECOND;
    struct timespec wait = { left > 0 ? left / SECOND : 0, left > 0 ? left % SECOND : 0 };

    if (ppoll(devices, count, &wait, NULL) < 0) err(1, "ppoll");
    for (int i = 0; i < count; i++) {
      if (devices[i].revents & POLLIN) take(devices[i].fd, devices[count - 1 - i].fd, delay, loss);
    }
    release();
  }
}
