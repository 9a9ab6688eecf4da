// Pacewire's minute logger. The bootloader runs it at every app load. log.py describes the lines.
// Plain ES5 for Espruino. Comment lines and indentation are dropped before it is sent.
(function () {
  var storage = require("Storage");
  var config = storage.readJSON("pacewire.json", 1) || {};
  // A file takes 40 kB of flash however short it is, so each is filled to just under that.
  var FILE_BYTES = 39000;
  var number, size, marked, file, reader, readerNumber, readerOffset;
  var began, due, timer, count, moves, moved, rates, rateSum, charged;
  var worn = true;

  function name(n) {
    return "pacewire." + n + ".log";
  }

  function numbers() {
    return storage.list(/^pacewire\.\d+\.log/, { sf: true }).map(function (each) {
      return parseInt(each.split(".")[1], 10);
    });
  }

  function append(n, line) {
    try {
      if (!file || n !== number) file = storage.open(name(n), "a");
      file.write(line);
    } catch (full) {
      file = undefined;
      return false;
    }
    size = (n === number ? size : 0) + line.length;
    number = n;
    return true;
  }

  function put(fields) {
    // The line break comes first, so that a line torn by a flat battery spoils no other.
    var line = "\n" + fields.join(",") + ";";
    var mark = fields[0] === "T";
    // When the flash is full, the rest of the last file is kept for a mark, without which nothing is dated.
    var done = append(size < FILE_BYTES ? number : number + 1, line) || (mark && !marked && append(number, line));
    if (done) marked = mark;
    return done;
  }

  function stamp(seconds) {
    return seconds.toFixed(2);
  }

  function close() {
    var now = getTime();
    var end = now;
    var total = Bangle.getStepCount();
    // Timers keep their remaining time when the clock is set, so one that fires out of turn shows a jump.
    var jumped = now < began - 2 || now > due + 120;
    if (jumped) end = due;
    // Another app may have set the counter back.
    var steps = Math.max(total - count, 0);
    var movement = moves ? Math.round((8192 * moved) / moves) : 0;
    charged = charged || Bangle.isCharging();
    // The firmware's own test of wear, and steps.
    worn = !charged && (steps > 0 || movement >= 120 || E.getTemperature() >= 30);
    var bpm = rates ? Math.round(rateSum / rates) : 0;
    put([due / 60 - 1, Math.round(Math.max(end - began, 0)), steps, bpm, movement, worn ? 1 : 0, charged ? 1 : 0]);
    if (jumped) put(["J", stamp(end), stamp(now)]);
    count = total;
  }

  function open(now) {
    if (timer !== undefined) clearTimeout(timer);
    var minute = Math.floor(now / 60);
    began = now;
    due = 60 * (minute + 1);
    moves = moved = rates = rateSum = 0;
    charged = Bangle.isCharging();
    Bangle.setHRMPower(config.every && minute % config.every === 0 && worn ? 1 : 0, "pacewire");
    // Aimed afresh each minute, as an interval would wander.
    timer = setTimeout(tick, 1000 * (due - now));
  }

  function tick() {
    var now = getTime();
    var early = due - now;
    timer = undefined;
    if (early > 2) {
      // The clock was set back by less than the minute had run.
      began = Math.max(began, now + 3);
    }
    close();
    open(early > 0 && early <= 2 ? due : getTime());
  }

  Bangle.on("accel", function (sample) {
    moved += sample.diff;
    moves++;
  });

  Bangle.on("HRM", function (reading) {
    if (reading.confidence <= 80 || !reading.bpm) return;
    rateSum += reading.bpm;
    rates++;
    if (rates >= 15 && config.every > 1) Bangle.setHRMPower(0, "pacewire");
  });

  E.on("kill", function () {
    close();
    put(["K", stamp(getTime()), count]);
  });

  global.PW = {
    // Writes down the clock as it was, and only then sets it.
    mark: function (trueTime) {
      var shown = getTime();
      close();
      if (put(["T", stamp(shown), stamp(trueTime)])) setTime(trueTime + getTime() - shown);
      open(getTime());
      return { files: numbers(), last: number, size: size };
    },
    read: function (n, offset, length) {
      // A file cannot be entered in the middle, so the reader is kept from one piece to the next.
      if (!reader || readerNumber !== n || readerOffset > offset) {
        reader = storage.open(name(n), "r");
        readerNumber = n;
        readerOffset = 0;
      }
      var piece = "-";
      while (readerOffset < offset && piece) {
        piece = reader.read(Math.min(offset - readerOffset, 1024)) || "";
        readerOffset += piece.length;
      }
      piece = reader.read(length) || "";
      readerOffset += piece.length;
      if (piece.length < length) reader = undefined;
      return btoa(piece);
    },
    erase: function (n) {
      if (n < number) storage.open(name(n), "r").erase();
      // Erasing can move the other files.
      reader = file = undefined;
      return true;
    }
  };

  number = numbers().reduce(function (a, b) {
    return Math.max(a, b);
  }, 1);
  size = storage.open(name(number), "r").getLength();
  count = Bangle.getStepCount();
  put(["S", stamp(getTime()), count]);
  open(getTime());
})();
