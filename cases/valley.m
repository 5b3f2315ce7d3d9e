function mpc = valley
%VALLEY  An invented 11 kV rural feeder with three solar farms and an open tie.
%   Loads are at the evening peak, and the solar farms at their rated output;
%   scenarios.csv scales the two to the hours at which they really occur.

mpc.version = '2';
mpc.baseMVA = 10;

%% Loads in kW and kvar, converted below
%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1.03	0	33	1	1.06	0.94;
	2	1	0	0	0	0	1	1	0	11	1	1.06	0.94;
	3	1	310	100	0	0	1	1	0	11	1	1.06	0.94;
	4	1	0	0	0	0	1	1	0	11	1	1.06	0.94;
	5	1	240	70	0	0	1	1	0	11	1	1.06	0.94;
	6	1	180	55	0	0	1	1	0	11	1	1.06	0.94;
	7	1	0	0	0	0	1	1	0	11	1	1.06	0.94;
	8	1	150	45	0	0	1	1	0	11	1	1.06	0.94;
	9	1	220	80	0	0	1	1	0	11	1	1.06	0.94;
	10	1	90	25	0	0	1	1	0	11	1	1.06	0.94;
	11	1	130	40	0	0	1	1	0	11	1	1.06	0.94;
	12	1	420	200	0	0	1	1	0	11	1	1.06	0.94;
	13	1	160	50	0	0	1	1	0	11	1	1.06	0.94;
	14	1	110	30	0	0	1	1	0	11	1	1.06	0.94;
	15	1	0	0	0	0	1	1	0	11	1	1.06	0.94;
	16	1	120	35	0	0	1	1	0	11	1	1.06	0.94;
	17	1	380	190	0	0	1	1	0	11	1	1.06	0.94;
	18	1	0	0	0	0	1	1	0	11	1	1.06	0.94;
	19	1	70	20	0	0	1	1	0	11	1	1.06	0.94;
	20	1	0	0	0	0	1	1	0	11	1	1.06	0.94;
];

%% Output in MW
%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	0	0	10	-10	1.03	10	1	10	-10;
	15	1.2	0	0	0	1	10	1	1.2	0;
	18	0.5	0	0	0	1	10	1	0.5	0;
	20	0.9	0	0	0	1	10	1	0.9	0;
];

%% Impedances in ohms at 11 kV, converted below
%	from	to	r	x	b	rateA	rateB	rateC	ratio	angle	status
mpc.branch = [
	1	2	0.06	0.97	0	0	0	0	0.99	0	1;
	2	3	0.32	0.40	0	0	0	0	0	0	1;
	3	4	0.38	0.45	0	0	0	0	0	0	1;
	4	5	0.45	0.52	0	0	0	0	0	0	1;
	5	6	0.52	0.48	0	0	0	0	0	0	1;
	6	7	0.60	0.55	0	0	0	0	0	0	1;
	7	8	0.85	0.60	0	0	0	0	0	0	1;
	8	9	0.95	0.66	0	0	0	0	0	0	1;
	9	10	1.10	0.70	0	0	0	0	0	0	1;
	10	11	1.30	0.80	0	0	0	0	0	0	1;
	4	12	0.70	0.50	0	0	0	0	0	0	1;
	12	13	0.90	0.60	0	0	0	0	0	0	1;
	13	14	1.20	0.75	0	0	0	0	0	0	1;
	14	15	1.00	0.65	0	0	0	0	0	0	1;
	7	16	0.80	0.55	0	0	0	0	0	0	1;
	16	17	1.15	0.70	0	0	0	0	0	0	1;
	17	18	0.60	0.40	0	0	0	0	0	0	1;
	9	19	0.90	0.55	0	0	0	0	0	0	1;
	19	20	0.70	0.45	0	0	0	0	0	0	1;
	15	18	1.60	1.00	0	0	0	0	0	0	0;
];

mpc.bus_name = {
	'Grid supply'; 'Primary busbar'; 'Market Street'; 'North tee'; 'School'; 'Mill Lane';
	'River tee'; 'Bridge End'; 'Upper village'; 'Chapel'; 'Hill farms'; 'Dairy'; 'Orchards';
	'North farms'; 'North solar'; 'Ford'; 'Sawmill'; 'Sawmill solar'; 'Quarry'; 'Quarry solar';
};

define_constants;
mpc.bus(:, [PD QD]) = mpc.bus(:, [PD QD]) / 1000;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (11^2 / mpc.baseMVA);
