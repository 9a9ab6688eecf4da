// A stand-in for the parts of a Bangle.js 2 that the logger and the agent use. `watch` is the test's handle.
var global = globalThis;
var watch = (function () {
  const CHUNK = 40928;
  const plain = new Map(), appended = new Map();
  const self = { time: 0, steps: 0, charging: false, celsius: 32, capacity: 8 * 2 ** 20, printed: "", loads: 0 };
  let listeners = {}, timers = [], timerCount = 0, sensor = new Set(), compactions = 0;

  const used = () =>
    [...plain.values()].reduce((sum, file) => sum + file.length + 32, 0) +
    [...appended.values()].reduce((sum, text) => sum + Math.ceil(text.length / CHUNK) * (CHUNK + 32), 0);
  const needRoom = (bytes) => {
    if (used() + bytes > self.capacity) throw new Error("Unable to find or create file");
  };
  const checkName = (name, longest) => {
    if (name.length > longest) throw new Error("Filename too long");
  };

  const storage = {
    write(name, data, offset = 0, size = 0) {
      checkName(name, 28);
      if (!offset) {
        plain.delete(name);
        needRoom(size || data.length);
        plain.set(name, "\xff".repeat(size || data.length));
      }
      const file = plain.get(name);
      if (file === undefined) throw new Error("Unable to find or create file");
      if (offset + data.length > file.length) throw new Error("Too much data for file size");
      if (/[^\xff]/.test(file.substr(offset, data.length))) throw new Error("File already written with different data");
      plain.set(name, file.slice(0, offset) + data + file.slice(offset + data.length));
      return true;
    },
    read: (name) => plain.get(name),
    erase: (name) => void plain.delete(name),
    writeJSON: (name, value) => storage.write(name, JSON.stringify(value)),
    readJSON: (name) => (plain.has(name) ? JSON.parse(plain.get(name)) : undefined),
    // In no useful order.
    list: (pattern, options) => [...(options && options.sf ? appended : plain).keys()].filter((n) => pattern.test(n)).reverse(),
    getStats: () => ({ freeBytes: self.capacity - used(), trashBytes: 0 }),
    open(name, mode) {
      checkName(name, 27);
      let at = 0;
      const openedAt = compactions, text = () => appended.get(name) || "";
      const fresh = () => {
        if (openedAt !== compactions) throw new Error("A file was used after its flash may have moved");
      };
      return {
        write(data) {
          fresh();
          if (mode === "r" || data.includes("\xff")) throw new Error("Can't write that");
          if (Math.ceil((text().length + data.length) / CHUNK) > Math.ceil(text().length / CHUNK)) needRoom(CHUNK);
          appended.set(name, text() + data);
        },
        read(length) {
          fresh();
          if (mode !== "r") throw new Error("Can't read in this mode");
          const piece = text().substr(at, length);
          at += piece.length;
          return piece || undefined;
        },
        getLength: () => text().length,
        erase() {
          appended.delete(name);
          compactions++;
        },
      };
    },
  };

  const on = (event, listener) => (listeners[event] ||= []).push(listener);
  const emit = (event, value) => (listeners[event] || []).forEach((listener) => listener(value));
  const CRCS = Array.from({ length: 256 }, (_, n) => {
    for (let bit = 0; bit < 8; bit++) n = n & 1 ? 0xedb88320 ^ (n >>> 1) : n >>> 1;
    return n;
  });
  const LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

  Object.assign(global, {
    require: () => storage,
    getTime: () => self.time,
    setTime(time) {
      for (const timer of timers) timer.due += time - self.time;
      self.time = time;
    },
    setTimeout(call, ms) {
      timers.push({ id: ++timerCount, due: self.time + ms / 1000, call });
      return timerCount;
    },
    clearTimeout(id) {
      if (!timers.some((timer) => timer.id === id)) throw new Error("Unknown Timeout");
      timers = timers.filter((timer) => timer.id !== id);
    },
    load() {
      emit("kill");
      self.start();
    },
    btoa(text) {
      let out = "";
      for (let at = 0; at < text.length; at += 3) {
        const n = (text.charCodeAt(at) << 16) | (text.charCodeAt(at + 1) << 8) | text.charCodeAt(at + 2);
        for (let place = 0; place < 4; place++) out += at + place > text.length ? "=" : LETTERS[(n >> (18 - 6 * place)) & 63];
      }
      return out;
    },
    atob(text) {
      const bits = [...text.replace(/=/g, "")].map((c) => LETTERS.indexOf(c).toString(2).padStart(6, "0")).join("");
      return String.fromCharCode(...(bits.match(/.{8}/g) || []).map((byte) => parseInt(byte, 2)));
    },
    Bluetooth: { println: (line) => void (self.printed += line + "\r\n") },
    E: {
      on,
      getBattery: () => 77,
      getTemperature: () => self.celsius,
      CRC32(text) {
        let crc = -1;
        for (let at = 0; at < text.length; at++) crc = CRCS[(crc ^ text.charCodeAt(at)) & 255] ^ (crc >>> 8);
        return ~crc >>> 0;
      },
    },
    Bangle: {
      on,
      getStepCount: () => self.steps,
      isCharging: () => self.charging,
      setHRMPower: (power, app) => void (power ? sensor.add(app) : sensor.delete(app)),
    },
  });

  return Object.assign(self, {
    plain,
    appended,
    // As the bootloader does. Variables, timers and listeners are gone.
    start() {
      self.stop();
      self.loads++;
      self.passkey = (storage.readJSON("setting.json") || {}).passkey;
      for (const name of storage.list(/\.boot\.js$/)) (0, eval)(plain.get(name));
    },
    stop() {
      [listeners, timers, sensor] = [{}, [], new Set()];
      delete global.PW;
    },
    emit,
    run(seconds) {
      for (;;) {
        const next = timers.reduce((a, b) => (a && a.due <= b.due ? a : b), null);
        if (!next || next.due - self.time > seconds) break;
        seconds -= next.due - self.time;
        self.time = next.due;
        timers = timers.filter((timer) => timer !== next);
        next.call();
      }
      self.time += seconds;
    },
    live(steps, bpm, worn) {
      self.steps += steps;
      self.celsius = worn ? 32 : 22;
      emit("accel", { diff: steps ? 0.2 : 0.004 });
      if (!sensor.size) return;
      emit("HRM", { bpm: 199, confidence: 20 });
      // Off the wrist it can still report a rate.
      if (bpm > 0 || !worn) emit("HRM", { bpm: worn ? bpm : 88, confidence: 95 });
    },
    type(line) {
      try {
        (0, eval)(line);
      } catch (error) {
        self.printed += "Uncaught " + error + "\r\n" + line + "\r\n>";
      }
      const printed = self.printed;
      self.printed = "";
      return printed;
    },
  });
})();
