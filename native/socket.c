// A UDP socket for Linux, with what node:dgram lacks: many packets to a system call (UDP GSO and GRO), the address
// that a packet was sent to, and don't-fragment. It moves bytes and never looks into them.
// src/platform/native/addons.ts describes each function as JavaScript sees it.

#define _GNU_SOURCE
#define NAPI_VERSION 8

#include <arpa/inet.h>
#include <errno.h>
#include <netdb.h>
#include <netinet/udp.h>
#include <node_api.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <uv.h>

// Raised with each change to the functions, so that a stale binary is never called
#define INTERFACE_VERSION 1

// Timers, other sockets and what the packets have caused to be written get a turn after this many
#define PACKETS_A_TURN 64
#define MAX_DATAGRAM 65536
#define MAX_HOST 64

typedef struct {
  uv_poll_t poll;
  int fd;  // -1 once closed
  int family;
  int events;
  bool dont_fragment;
  int usual_discovery;

  // The event loop and the JavaScript handle. The last to let go frees the socket.
  int owners;
  napi_env env;
  napi_ref on_message;
  napi_ref on_writable;
  napi_async_context context;
  napi_async_cleanup_hook_handle cleanup;
} udp_socket;

typedef union {
  struct sockaddr any;
  struct sockaddr_in v4;
  struct sockaddr_in6 v6;
} address;

// Room for a segment size, a time to live and a source address
typedef union {
  struct cmsghdr aligned;
  char bytes[2 * CMSG_SPACE(sizeof(int)) + CMSG_SPACE(sizeof(struct in6_pktinfo))];
} control_buffer;

// Values

static napi_value from_int(napi_env env, int number) {
  napi_value value = NULL;
  napi_create_int32(env, number, &value);
  return value;
}

static napi_value from_text(napi_env env, const char *text) {
  napi_value value = NULL;
  napi_create_string_latin1(env, text, NAPI_AUTO_LENGTH, &value);
  return value;
}

// 0 for undefined
static int to_int(napi_env env, napi_value value) {
  int32_t number = 0;
  napi_get_value_int32(env, value, &number);
  return number;
}

static bool to_address(napi_env env, napi_value host, int port, address *result) {
  char text[MAX_HOST];

  return napi_get_value_string_latin1(env, host, text, sizeof text, NULL) == napi_ok &&
         (strchr(text, ':') ? uv_ip6_addr(text, port, &result->v6) : uv_ip4_addr(text, port, &result->v4)) == 0;
}

static int port_of(const address *of) {
  return ntohs(of->any.sa_family == AF_INET ? of->v4.sin_port : of->v6.sin6_port);
}

// Reads the arguments, and returns the socket that the first one stands for, if it is open
static udp_socket *arguments(napi_env env, napi_callback_info info, size_t count, napi_value *values) {
  udp_socket *udp = NULL;
  napi_get_cb_info(env, info, &count, values, NULL, NULL);
  napi_get_value_external(env, values[0], (void **)&udp);
  return udp != NULL && udp->fd >= 0 ? udp : NULL;
}

// Options

static bool set_option(int fd, int level, int name, int value) {
  return setsockopt(fd, level, name, &value, sizeof value) == 0;
}

static int get_option(int fd, int level, int name) {
  int value;
  return getsockopt(fd, level, name, &value, &(socklen_t){sizeof value}) == 0 ? value : -1;
}

// A kernel that does not know UDP_SEGMENT would send a batch as one packet, so every option must be there
static bool configure(int fd, int family, int buffer_size) {
  bool ip = family == AF_INET ? set_option(fd, IPPROTO_IP, IP_PKTINFO, 1)
                              : set_option(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1) && set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1);

  return ip && set_option(fd, SOL_UDP, UDP_SEGMENT, 0) && set_option(fd, SOL_UDP, UDP_GRO, 1) &&
         set_option(fd, SOL_SOCKET, SO_RCVBUF, buffer_size) && set_option(fd, SOL_SOCKET, SO_SNDBUF, buffer_size);
}

// IPv4 cannot set this for one packet. "Probe" also ignores what ICMP has said of the path, as RFC 8899 asks.
static bool set_dont_fragment(udp_socket *udp, bool on) {
  if (on == udp->dont_fragment) return true;

  bool done = udp->family == AF_INET
                  ? set_option(udp->fd, IPPROTO_IP, IP_MTU_DISCOVER, on ? IP_PMTUDISC_PROBE : udp->usual_discovery)
                  : set_option(udp->fd, IPPROTO_IPV6, IPV6_MTU_DISCOVER, on ? IPV6_PMTUDISC_PROBE : udp->usual_discovery) &&
                        set_option(udp->fd, IPPROTO_IPV6, IPV6_DONTFRAG, on);

  if (done) udp->dont_fragment = on;
  return done;
}

// Receiving

// As with any event in Node, what the callback throws is an uncaught exception
static void emit(udp_socket *udp, napi_ref callback, size_t count, napi_value *values) {
  napi_value function, global, error;
  napi_get_reference_value(udp->env, callback, &function);
  napi_get_global(udp->env, &global);

  if (napi_make_callback(udp->env, udp->context, global, function, count, values, NULL) == napi_pending_exception &&
      napi_get_and_clear_last_exception(udp->env, &error) == napi_ok) {
    napi_fatal_exception(udp->env, error);
  }
}

// Returns how many packets it read, or 0 if none was waiting
static int receive(udp_socket *udp) {
  char bytes[MAX_DATAGRAM], host[MAX_HOST] = "", local[MAX_HOST] = "";
  address from;
  control_buffer control;
  struct msghdr message = {
      .msg_name = &from, .msg_namelen = sizeof from,
      .msg_iov = &(struct iovec){bytes, sizeof bytes}, .msg_iovlen = 1,
      .msg_control = &control, .msg_controllen = sizeof control,
  };
  ssize_t length = recvmsg(udp->fd, &message, 0);
  int segment_size = (int)length;

  if (length < 0) return 0;

  // the end of a truncated message would pass for a whole packet
  if (message.msg_flags & (MSG_TRUNC | MSG_CTRUNC)) return 1;

  for (struct cmsghdr *item = CMSG_FIRSTHDR(&message); item != NULL; item = CMSG_NXTHDR(&message, item)) {
    if (item->cmsg_level == SOL_UDP && item->cmsg_type == UDP_GRO) {
      memcpy(&segment_size, CMSG_DATA(item), sizeof segment_size);
    } else if (item->cmsg_level == IPPROTO_IP && item->cmsg_type == IP_PKTINFO) {
      inet_ntop(AF_INET, &((struct in_pktinfo *)CMSG_DATA(item))->ipi_spec_dst, local, sizeof local);
    } else if (item->cmsg_level == IPPROTO_IPV6 && item->cmsg_type == IPV6_PKTINFO) {
      inet_ntop(AF_INET6, &((struct in6_pktinfo *)CMSG_DATA(item))->ipi6_addr, local, sizeof local);
    }
  }

  getnameinfo(&from.any, message.msg_namelen, host, sizeof host, NULL, 0, NI_NUMERICHOST);

  napi_env env = udp->env;
  napi_value values[] = {NULL, from_int(env, segment_size), from_text(env, host), from_int(env, port_of(&from)), from_text(env, local)};

  if (napi_create_buffer_copy(env, length, bytes, NULL, &values[0]) == napi_ok) emit(udp, udp->on_message, 5, values);

  return segment_size > 0 && length > segment_size ? (length + segment_size - 1) / segment_size : 1;
}

static void on_poll(uv_poll_t *poll, int status, int events) {
  udp_socket *udp = poll->data;
  napi_handle_scope scope;

  // libuv stops watching at an error on the socket, which the next read clears
  if (status < 0 || (events & UV_WRITABLE)) {
    udp->events = status < 0 ? udp->events : UV_READABLE;
    uv_poll_start(poll, udp->events, on_poll);
  }

  if (napi_open_handle_scope(udp->env, &scope) != napi_ok) return;
  if (events & UV_WRITABLE) emit(udp, udp->on_writable, 0, NULL);

  // any callback may close the socket, which is freed no sooner than the loop's next phase
  for (int left = PACKETS_A_TURN, read = 1; left > 0 && read > 0 && udp->fd >= 0; left -= read) read = receive(udp);

  napi_close_handle_scope(udp->env, scope);
}

// Sending

static void add_control(struct msghdr *message, int level, int type, const void *value, size_t size) {
  struct cmsghdr *item = (struct cmsghdr *)((char *)message->msg_control + message->msg_controllen);
  *item = (struct cmsghdr){.cmsg_level = level, .cmsg_type = type, .cmsg_len = CMSG_LEN(size)};
  memcpy(CMSG_DATA(item), value, size);
  message->msg_controllen += CMSG_SPACE(size);
}

// send(socket, bytes, segmentSize, host, port, source, ttl, dontFragment)
static napi_value udp_send(napi_env env, napi_callback_info info) {
  napi_value values[8];
  udp_socket *udp = arguments(env, info, 8, values);
  address to, source;
  struct iovec bytes;
  control_buffer control = {0};
  struct msghdr message = {.msg_name = &to, .msg_namelen = sizeof to, .msg_iov = &bytes, .msg_iovlen = 1, .msg_control = &control};
  int segment_size = to_int(env, values[2]), ttl = to_int(env, values[6]);
  bool dont_fragment = false;

  if (udp == NULL) return from_int(env, -EBADF);

  if (napi_get_buffer_info(env, values[1], &bytes.iov_base, &bytes.iov_len) != napi_ok ||
      napi_get_value_bool(env, values[7], &dont_fragment) != napi_ok ||
      !to_address(env, values[3], to_int(env, values[4]), &to) || to.any.sa_family != udp->family) {
    return from_int(env, -EINVAL);
  }

  bool v4 = udp->family == AF_INET;

  if ((size_t)segment_size < bytes.iov_len) add_control(&message, SOL_UDP, UDP_SEGMENT, &(uint16_t){segment_size}, sizeof(uint16_t));
  if (ttl > 0) add_control(&message, v4 ? IPPROTO_IP : IPPROTO_IPV6, v4 ? IP_TTL : IPV6_HOPLIMIT, &ttl, sizeof ttl);

  if (to_address(env, values[5], 0, &source) && source.any.sa_family == udp->family) {
    if (v4) {
      add_control(&message, IPPROTO_IP, IP_PKTINFO, &(struct in_pktinfo){.ipi_spec_dst = source.v4.sin_addr}, sizeof(struct in_pktinfo));
    } else {
      add_control(&message, IPPROTO_IPV6, IPV6_PKTINFO, &(struct in6_pktinfo){.ipi6_addr = source.v6.sin6_addr}, sizeof(struct in6_pktinfo));
    }
  }

  int error = set_dont_fragment(udp, dont_fragment) && sendmsg(udp->fd, &message, 0) >= 0 ? 0 : errno;

  if (error == EAGAIN && !(udp->events & UV_WRITABLE)) {
    udp->events |= UV_WRITABLE;
    uv_poll_start(&udp->poll, udp->events, on_poll);
  }

  return from_int(env, -error);
}

// Opening and closing

static void release(udp_socket *udp) {
  if (--udp->owners == 0) free(udp);
}

static void on_collected(napi_env env, void *udp, void *hint) {
  release(udp);
}

static void on_closed(uv_handle_t *poll) {
  udp_socket *udp = poll->data;
  napi_remove_async_cleanup_hook(udp->cleanup);
  release(udp);
}

static void shut(udp_socket *udp) {
  if (udp->fd < 0) return;

  uv_close((uv_handle_t *)&udp->poll, on_closed);
  close(udp->fd);
  udp->fd = -1;
  napi_delete_reference(udp->env, udp->on_message);
  napi_delete_reference(udp->env, udp->on_writable);
  napi_async_destroy(udp->env, udp->context);
}

// A worker thread may end with its sockets open
static void on_thread_end(napi_async_cleanup_hook_handle hook, void *udp) {
  shut(udp);
}

// close(socket)
static napi_value udp_close(napi_env env, napi_callback_info info) {
  napi_value handle;
  udp_socket *udp = arguments(env, info, 1, &handle);

  if (udp != NULL) shut(udp);
  return NULL;
}

// Returns a descriptor, and fills in the port; or returns a negative error number
static int bind_to(address *at, int buffer_size) {
  int fd = socket(at->any.sa_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), error = 0;

  if (fd < 0) return -errno;

  if (!configure(fd, at->any.sa_family, buffer_size)) {
    error = ENOPROTOOPT;
  } else if (bind(fd, &at->any, sizeof *at) != 0 || getsockname(fd, &at->any, &(socklen_t){sizeof *at}) != 0) {
    error = errno;
  }

  if (error != 0) close(fd);
  return error != 0 ? -error : fd;
}

// open(host, port, bufferSize, onMessage, onWritable)
static napi_value udp_open(napi_env env, napi_callback_info info) {
  napi_value values[5], handle, result;
  address at;
  uv_loop_t *loop;

  napi_get_cb_info(env, info, &(size_t){5}, values, NULL, NULL);
  if (!to_address(env, values[0], to_int(env, values[1]), &at) || napi_get_uv_event_loop(env, &loop) != napi_ok) return from_int(env, -EINVAL);

  int fd = bind_to(&at, to_int(env, values[2]));
  if (fd < 0) return from_int(env, fd);

  udp_socket *udp = calloc(1, sizeof *udp);
  int error = udp == NULL ? -ENOMEM : uv_poll_init(loop, &udp->poll, fd);

  if (error != 0) {
    free(udp);
    close(fd);
    return from_int(env, error);
  }

  udp->poll.data = udp;
  udp->fd = fd;
  udp->family = at.any.sa_family;
  udp->events = UV_READABLE;
  udp->usual_discovery = udp->family == AF_INET ? get_option(fd, IPPROTO_IP, IP_MTU_DISCOVER) : get_option(fd, IPPROTO_IPV6, IPV6_MTU_DISCOVER);
  udp->owners = 2;
  udp->env = env;

  napi_create_reference(env, values[3], 1, &udp->on_message);
  napi_create_reference(env, values[4], 1, &udp->on_writable);
  napi_async_init(env, NULL, from_text(env, "TESSERAS_UDP"), &udp->context);
  napi_add_async_cleanup_hook(env, on_thread_end, udp, &udp->cleanup);
  uv_poll_start(&udp->poll, udp->events, on_poll);

  napi_create_external(env, udp, on_collected, NULL, &handle);
  napi_create_object(env, &result);
  napi_set_named_property(env, result, "handle", handle);
  napi_set_named_property(env, result, "port", from_int(env, port_of(&at)));

  // Linux reports twice what it granted, the other half being for its own bookkeeping
  napi_set_named_property(env, result, "receiveBufferSize", from_int(env, get_option(fd, SOL_SOCKET, SO_RCVBUF) / 2));
  return result;
}

NAPI_MODULE_INIT() {
  napi_property_descriptor properties[] = {
      {.utf8name = "version", .value = from_int(env, INTERFACE_VERSION)},
      {.utf8name = "open", .method = udp_open, .attributes = napi_default_method},
      {.utf8name = "send", .method = udp_send, .attributes = napi_default_method},
      {.utf8name = "close", .method = udp_close, .attributes = napi_default_method},
  };

  napi_define_properties(env, exports, sizeof properties / sizeof *properties, properties);
  return exports;
}
